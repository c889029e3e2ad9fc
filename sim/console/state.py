"""What a session or a recording has to show. Nothing here changes once it is published, so readers need no lock."""

from collections.abc import Sequence
from concurrent.futures import Future
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from hcng_base.errors import InputError
from monitoring.frames import Frame
from monitoring.limits.alarms import Alarm
from scenarios.schema.script import Event
from sim.console.commands import Command
from sim.engine.simulation import Simulation

if TYPE_CHECKING:
    from sim.training import Exercise

DEBRIEF_PAGE = "debrief.html"
REPORT_PAGE = "report.html"


class HeldSetpoint(NamedTuple):
    """A set-point that an operator has overridden: what was asked, what the plant delivered, and why."""

    name: str
    asked: float
    applied: float | None = None
    reason: str = "pending"


class LogEntry(NamedTuple):
    """One thing that someone did. `do` is the command's name."""

    time_s: int
    role: str
    do: str
    text: str


class StepRecord(NamedTuple):
    """One step, as it stood just after it was taken."""

    frame: Frame
    measured: Frame
    violating_steps: int  # so far, since the session's first step
    alarms: tuple[Alarm, ...]
    overrides: tuple[HeldSetpoint, ...]


class ConsoleState(NamedTuple):
    """All that a console shows at one time. Each change publishes a new one."""

    status: str
    history: Sequence[StepRecord]  # by step; it may grow beyond `step`
    step: int
    alarms: tuple[Alarm, ...]
    overrides: tuple[HeldSetpoint, ...]
    log: Sequence[LogEntry]
    injected: tuple[Event, ...]
    points: tuple[tuple[str, int], ...] = ()  # name and step
    speed: float | None = None
    lag_s: float = 0.0
    rewinds: int = 0  # `take` on the wire
    result: dict[str, Any] | None = None
    failure: str | None = None


class ConsoleSource:
    """Anything that a console can show. Of the `simulation`, only what stays fixed may be read."""

    simulation: Simulation
    folder: Path
    state: ConsoleState
    first_step: int
    last_step: int
    live = False
    exercise: "Exercise | None" = None

    def submit(self, command: Command, role: str) -> "Future[None]":
        """The future is done once `state` shows the command's effect."""
        raise InputError("this is a recorded run, which takes no commands; serve a case for a live session")
