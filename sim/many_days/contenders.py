"""Who chooses the set-points on each of many days: the affine policy, a user's code or a link, and any guard."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from math import inf
from numbers import Real
from typing import Any, Self

from hcng_base.errors import InputError
from monitoring.frames import Observer
from monitoring.guard_counts import GUARDED
from scenarios.schema.case import Case
from sim.control.link import Link
from sim.control.user_code import AnyController, CodeLink, ControllerCode, NamedCode, ObjectCode
from sim.engine.simulation import Simulation
from sim.guard.guarding import Guarding
from sim.guard.settings import Guard
from sim.many_days.day_journal import case_inputs
from sim.many_days.watchdog import Watchdog
from sim.runs.loop import Loop

AFFINE = "affine"
DEADLINE_MS = 20_000.0


@dataclass(frozen=True)
class Contender:
    """It can be sent to a worker, unless it is a link, which takes the days in turn in this process."""

    controller: ControllerCode | Link | None = None
    deadline_ms: float = DEADLINE_MS  # for each answer of a user's code
    guard: Guard | None = None

    @classmethod
    def of(cls, controller: "AnyController | ControllerCode | Self | None", deadline_ms: float | None = None) -> Self:
        """From whatever a user may give as a `controller`."""
        if isinstance(controller, cls):
            return controller
        chosen: ControllerCode | Link | None
        if isinstance(controller, str):
            chosen = None if controller == AFFINE else NamedCode(controller)
        else:
            chosen = controller if isinstance(controller, ControllerCode | Link | None) else ObjectCode(controller)
        if deadline_ms is None:
            return cls(chosen)
        if not (isinstance(deadline_ms, Real) and 0 < deadline_ms <= inf):
            raise InputError(f"`deadline_ms` is {deadline_ms!r:.40}; expected milliseconds, above 0")
        if not isinstance(chosen, ControllerCode):
            raise InputError("`deadline_ms` is for a controller in Python, and a link has its own; leave it out")
        return cls(chosen, float(deadline_ms))

    def with_guard(self, guard: Guard | bool | None, case: Case) -> Self:
        """Under whatever a user may give as a `guard`, for the days of this case. Without one, as it is."""
        chosen = Guard.of(guard)
        if chosen is None:
            return self
        if chosen.deadline_ms is not None:
            raise InputError(
                "`guard_deadline_ms` would make the results of many days depend on the machine; leave it out"
            )
        chosen.model_of(case)
        return replace(self, guard=chosen)

    @property
    def name(self) -> str:
        """For people."""
        return f"{self.controller_name} {GUARDED[self.guard.mode]}" if self.guard else self.controller_name

    @property
    def controller_name(self) -> str:
        """Its name, without the guard."""
        if isinstance(self.controller, Link):
            return type(self.controller).__name__
        return self.controller.name if self.controller else AFFINE

    @property
    def identity(self) -> str | None:
        """What a folder's days are checked against. Of a program behind a link, nothing can be known."""
        own = self.controller_name
        if isinstance(self.controller, ControllerCode):
            own = f"{self.controller.digest}, within {self.deadline_ms:g} ms"
        if not self.guard:
            return own if self.controller else None
        model = self.guard.model
        believed = f", on the model {case_inputs('guard', model.unscripted())['case']}" if model else ""
        return f"{own}, guard {self.guard.mode}{believed}"

    @contextmanager
    def taking_days(self) -> Iterator[None]:
        """Around all of its days. The blocks may be nested."""
        if isinstance(self.controller, Link):
            with self.controller.series():
                yield
        else:
            yield

    def run_day(self, simulation: Simulation, observers: Sequence[Observer] = ()) -> dict[str, Any]:
        """The day's summary, or `ControllerError` if the controller failed."""
        guarding = Guarding(self.guard, simulation) if self.guard else None
        return self.take_day(
            lambda link: Loop(simulation, controller=link, guarding=guarding, observers=observers).run()
        )

    def take_day(self, run: Callable[[Link | None], dict[str, Any]]) -> dict[str, Any]:
        """As `run_day`, for any way to `run` a day under a link. It is for `run` to add the `guard`."""
        if not isinstance(self.controller, ControllerCode):
            return run(self.controller)
        watchdog = Watchdog(CodeLink(self.controller), self.deadline_ms / 1000, guarded=self.guard is not None)
        return watchdog.watch(lambda: run(watchdog))
