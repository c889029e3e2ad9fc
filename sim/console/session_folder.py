"""A session's folder. After a rewind it is written afresh, so that it always holds one unbroken run."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from monitoring.frames import Frame, RunInfo
from monitoring.records.recorder import Recorder
from sim.console.state import DEBRIEF_PAGE
from sim.control.link import Decision
from sim.engine.simulation import Simulation
from sim.guard.settings import Guard
from sim.runs import folders
from sim.runs.checkpoints import Checkpoints
from sim.runs.folder_lock import locked
from sim.runs.input_files import save_guard, save_inputs
from sim.runs.journal import Journal, begin_journal
from sim.runs.new_run import RUN_FILES, Records

SESSION_FILES = (*RUN_FILES, DEBRIEF_PAGE, "debrief.json")


class _RecorderAfter(Recorder):
    def __init__(self, folder: Path, settings: dict[str, Any], past: Sequence[Frame]) -> None:
        super().__init__(folder, settings)
        self._past = past

    def start(self, info: RunInfo) -> None:
        super().start(info)
        for frame in self._past:
            self.observe(frame)
        self.flush()


@contextmanager
def session_records(
    folder: Path,
    simulation: Simulation,
    settings: dict[str, Any],
    frames: Sequence[Frame],
    decisions: Sequence[Decision],
    guard: Guard | None = None,
) -> Iterator[Records]:
    """The records of a `Loop` that goes on from the last of these frames."""
    folders.clear(folder, ())
    with locked(folder):
        folders.clear(folder, SESSION_FILES)
        save_inputs(folder, simulation, settings)
        settings = settings | save_guard(folder, guard)
        begin_journal(folder)
        with Journal(folder) as journal:
            for step, decision in enumerate(decisions, 1):
                journal.write(step, decision)
            recorder = _RecorderAfter(folder, settings, frames)
            yield {"recorder": recorder, "journal": journal, "checkpoints": Checkpoints(folder)}
