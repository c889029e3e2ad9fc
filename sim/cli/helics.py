"""The HELICS options of `hcng-sim run`."""

from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from hcng_base.errors import InputError
from sim.cli.flags import passed_as

if TYPE_CHECKING:
    from dispatch.plan import Plan
    from scenarios.schema.case import Case
    from sim.control.link import Link


@dataclass(frozen=True)
class HelicsOptions:
    helics: Annotated[
        Path | None, Option(metavar="CONFIG.json", help="Join a HELICS co-simulation as this federate.")
    ] = None
    helics_deadline_ms: Annotated[
        float | None, Option(metavar="N", help="For each time grant (10000, or half a paced step if that is less).")
    ] = None
    helics_wait: Annotated[
        float | None, Option(metavar="SECONDS", help="For the federates to join, and for a silent one to return (30).")
    ] = None

    def open(
        self,
        links: ExitStack,
        other: "Link | None",
        case: "Case",
        plan: "Plan | None",
        *,
        will_plan: bool,
        speed: float | None,
    ) -> "Link | None":
        """The run's one outside controller: the HELICS link if it was asked for, or else `other`."""
        timing = {"deadline_ms": self.helics_deadline_ms, "wait_s": self.helics_wait}
        given = {key: value for key, value in timing.items() if value is not None}
        if self.helics is None:
            if given:
                raise InputError(
                    "--helics-deadline-ms and --helics-wait need --helics CONFIG.json; add it, or leave them out"
                )
            return other
        if other:
            raise InputError("a run has one outside controller; give only one of --helics, --modbus and --controller")
        from sim.links.helics import DEADLINE_MS, HelicsLink

        if speed:
            given.setdefault("deadline_ms", min(DEADLINE_MS, 1000 * case.time.step_s / speed / 2))
        links.enter_context(passed_as(deadline_ms="helics_deadline_ms", wait_s="helics_wait"))  # also when it joins
        link = links.enter_context(HelicsLink(self.helics, **given))
        link.check(case, plan, will_plan=will_plan and plan is None)
        return link
