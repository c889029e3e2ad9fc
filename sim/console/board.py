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

DEBRIEF_PAGE, REPORT_PAGE = "debrief.html", "report.html"


class Override(NamedTuple):
    name: str
    asked: float
    applied: float | None = None
    reason: str = "pending"


class LogEntry(NamedTuple):
    time_s: int
    role: str
    do: str
    text: str


class Moment(NamedTuple):
    """One step, as it stood just after it was taken."""

    frame: Frame
    measured: Frame
    violating_steps: int  # so far, since the session's first step
    alarms: tuple[Alarm, ...]
    overrides: tuple[Override, ...]


class Board(NamedTuple):
    status: str
    moments: Sequence[Moment]  # by step; it may grow beyond `step`
    step: int
    alarms: tuple[Alarm, ...]
    overrides: tuple[Override, ...]
    log: Sequence[LogEntry]
    injected: tuple[Event, ...]
    points: tuple[tuple[str, int], ...] = ()  # name and step
    speed: float | None = None
    lag_s: float = 0.0
    take: int = 0
    result: dict[str, Any] | None = None
    failure: str | None = None


class Source:
    """Anything that a console can show. Of the `simulation`, only what stays fixed may be read."""

    simulation: Simulation
    folder: Path
    board: Board
    first_step: int
    last_step: int
    live = False
    exercise: "Exercise | None" = None

    def submit(self, command: Command, role: str) -> "Future[None]":
        """The future is done once `board` shows the command's effect."""
        raise InputError("this is a recorded run, which takes no commands; serve a case for a live session")
