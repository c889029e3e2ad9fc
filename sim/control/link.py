"""How anything outside the plan takes part in a step."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from typing import Any, NamedTuple

from hcng_base.errors import InputError
from monitoring.frames import Frame
from monitoring.guard_notes import ACTING, GuardNote, Move
from scenarios.schema.script import Event
from sim.engine.observation import Observation
from sim.engine.simulation import Simulation

# Returns the set-points that it wants to change for the coming step, or None to leave them all to the plan.
Controller = Callable[[Observation], Mapping[str, float] | None]


class ControllerError(InputError):
    """A controller raised an exception, hung, or answered nonsense. Among many days, that costs it the day."""


class Decision(NamedTuple):
    """All that a step takes from outside, so that a journal of these replays a run."""

    setpoints: Mapping[str, float] | None = None  # those left out follow the plan
    fallback: str | None = None  # why the controller's own answer could not be used
    events: tuple[Event, ...] = ()  # injected: they join the case's own from this step on
    conditions: Mapping[str, float] | None = None  # measured or simulated elsewhere: they replace the case's own
    unknown: tuple[str, ...] = ()  # names that the controller set, but that are no actuator's. They are only counted
    guard: GuardNote | None = None  # what the guard saw and did. The `setpoints` include its changes

    @property
    def guard_moves(self) -> tuple[Move, ...]:
        """The changes that the guard made. Its advice is not among them."""
        return self.guard.moves if self.guard and self.guard.state == ACTING else ()


class Link:
    """A controller that may fail to answer. Each hook does nothing unless overridden."""

    controller_name = ""  # for a run's records, if the name of the link's class will not do

    def start(self, simulation: Simulation, paced: bool) -> None:
        """Before the first step, which after a resume is not step 1."""

    def decide(self, observation: Observation) -> Decision:
        """Before each step, with what the sensors show. It may block. By default the step follows the plan."""
        return Decision()

    def guarded(self, decision: Decision) -> None:
        """Before `applied`, if the guard has a note of the step: the decision as the guard left it."""

    def applied(self, frame: Frame) -> None:
        """After the step, with the true frame."""

    def finish(self) -> dict[str, Any]:
        """However the run ended. Returns further keys for its summary."""
        return {}

    def series(self) -> AbstractContextManager[object]:
        """Around many runs in turn, in each of which `start` or `decide` may raise `ControllerError`. May be nested."""
        return nullcontext()


class FunctionLink(Link):
    """A plain function, or a class of them, as a `Link`. It always answers, so no step falls back."""

    def __init__(self, controller: Controller | type) -> None:
        self._given = controller
        self.controller_name = object_name(controller)

    def start(self, simulation: Simulation, paced: bool) -> None:
        """Make an instance, if a class was given."""
        self._controller = made_for(self._given, simulation)

    def decide(self, observation: Observation) -> Decision:
        """Ask the function for its set-points."""
        return Decision(self._controller(observation))


def object_name(controller: object) -> str:
    """For people: that of a function or class, or of an instance's class."""
    named: Any = controller if hasattr(controller, "__qualname__") else type(controller)
    return named.__qualname__.rpartition("<locals>.")[2]


def link_name(link: Link | None) -> str | None:
    """The controller, as a run's settings name it."""
    return None if link is None else link.controller_name or object_name(link)


def made_for(controller: Controller | type, simulation: Simulation) -> Controller:
    """A function as it is, or a class's instance, which is told the case without its events and sensor faults."""
    if isinstance(controller, type):
        plan = simulation.plan and simulation.plan.model_copy(deep=True)  # later days follow the same plan
        return controller(simulation.case.unscripted(), plan)
    return controller
