"""What a user can choose about the guard."""

from dataclasses import dataclass
from math import inf
from numbers import Real

from hcng_base.errors import InputError
from plant_models.inputs import condition_layout, setpoint_layout
from scenarios.loading import require_checked
from scenarios.schema.case import Case


@dataclass(frozen=True)
class Guard:
    """A safety filter over any controller. `guard=True` stands for `Guard()`.

    With `advise`, it only predicts and proposes. A `model` is the case that it believes in, if that is not the plant's
    own. A decision that takes longer than `deadline_ms` is dropped; by default only a paced run has a deadline.
    """

    advise: bool = False
    model: Case | None = None
    deadline_ms: float | None = None

    def __post_init__(self) -> None:
        if self.model is not None:
            require_checked(self.model)
        if self.deadline_ms is not None and not (isinstance(self.deadline_ms, Real) and 0 < self.deadline_ms < inf):
            raise InputError(f"`guard_deadline_ms` is {self.deadline_ms!r:.40}; expected milliseconds, above 0")

    @classmethod
    def of(cls, guard: "Guard | bool | None") -> "Guard | None":
        """From whatever a user may give as `guard`."""
        if not isinstance(guard, Guard | bool | None):
            raise InputError(f"`guard` is {guard!r:.60}; expected True, False or a Guard")
        return cls() if guard is True else guard or None

    @property
    def mode(self) -> str:
        """As a summary says it."""
        return "advise" if self.advise else "act"

    def model_of(self, case: Case) -> Case:
        """The guard's own case, without events or sensor faults. Raises `InputError` unless it fits the plant's."""
        if self.model is None:
            return case.unscripted()
        ours, theirs = _outline(self.model), _outline(case)
        if ours != theirs:
            first = min(set(ours) ^ set(theirs), default="their order")
            raise InputError(
                f"the guard's model {self.model.name!r} differs from the case in {first}; "
                "give a copy of the case in which only sizes and parameters are changed"
            )
        return self.model.unscripted()


def _outline(case: Case) -> list[str]:
    """All that a plan and the measurements need to mean the same to both."""
    gas = case.gas
    return [
        *(f"time.{key} = {value}" for key, value in case.time),
        *setpoint_layout(case).channels.names,
        *condition_layout(case).channels.names,
        *(f"node/{node.name}" for node in gas.nodes),
        *(f"pipe/{pipe.name}" for pipe in gas.pipes),
        *(f"bus/{bus}" for bus in (case.network.buses if case.grid else ())),
    ]
