"""The options of the guard."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

from typer import Option

from hcng_base.errors import InputError
from sim.cli.flags import flag_of

if TYPE_CHECKING:
    from scenarios.schema.case import Case
    from sim.guard.settings import Guard


@dataclass(frozen=True)
class GuardOptions:
    guard: Annotated[bool, Option("--guard", help="Change set-points to avert the violations that are foreseen.")] = (
        False
    )
    guard_advise: Annotated[bool, Option("--guard-advise", help="A guard that only predicts and proposes.")] = False
    guard_model: Annotated[
        str | None, Option(metavar="CASE", help="The case that the guard believes in, if not the plant's.")
    ] = None
    guard_deadline_ms: Annotated[
        float | None, Option(metavar="N", help="Drop a decision of the guard that takes longer. Not on many days.")
    ] = None

    @property
    def given(self) -> list[str]:
        """Their flags."""
        return [flag_of(key) for key, value in vars(self).items() if value is not None and value is not False]

    def refuse(self, reason: str) -> None:
        """Raise `InputError` if any of them was given."""
        if self.given:
            raise InputError(f"{self.given[0]} does not apply, since {reason}; leave it out")

    def chosen(self, case: "Case") -> "Guard | None":
        """The guard that was asked for, with its model checked against the case."""
        from scenarios.loading import load_case
        from sim.guard.settings import Guard

        if not (self.guard or self.guard_advise):
            if self.given:
                raise InputError(f"{self.given[0]} needs --guard or --guard-advise; add one, or leave it out")
            return None
        model = None if self.guard_model is None else load_case(self.guard_model)
        guard = Guard(self.guard_advise, model, self.guard_deadline_ms)
        guard.model_of(case)
        return guard

    def require_own(self, own: "Guard | None") -> None:
        """A resumed run keeps its `own` guard, so the options may only repeat it."""
        from scenarios.loading import load_case

        if own is None:
            self.refuse("the run began without a guard, and is resumed as it began")
            return
        model = None if self.guard_model is None else load_case(self.guard_model)
        differing = {
            "--guard-advise": self.guard_advise and not own.advise,
            "--guard-model": model and not (own.model and own.model.fingerprint == model.fingerprint),
            "--guard-deadline-ms": self.guard_deadline_ms not in (None, own.deadline_ms),
        }
        for flag, differs in differing.items():
            if differs:
                raise InputError(f"{flag} differs from the guard that the run began with, and keeps; leave it out")
