"""Running a recorded run again from its journal, and comparing every frame."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hcng_base.errors import InputError
from monitoring.frames import Frame, Observer
from monitoring.records.recording import Recording
from sim.control.link import Decision, Link
from sim.engine.observation import Observation
from sim.engine.simulation import Simulation
from sim.runs.folder_lock import locked
from sim.runs.input_files import stored_guard
from sim.runs.loop import Loop
from sim.runs.new_run import new_records
from sim.runs.pacing import Pacer
from sim.runs.run_summary import RunSummary
from sim.runs.stored_run import CORRECTIONS, Difference, StoredRun

log = logging.getLogger(__name__)


def replay(
    folder: str | Path,
    *,
    out: str | Path | None = None,
    overwrite: bool = False,
    speed: float | None = None,
    overrun: str = "catch-up",
    observers: Sequence[Observer] = (),
) -> RunSummary:
    """Simulate a folder's run again, as far as it was recorded, with its journal in place of any controller.

    Returns the summary, with `identical` and `first_difference`. With `out`, the replay is stored as a run is.
    """
    folder = Path(folder)
    if out is not None and Path(out).resolve() == folder.resolve():
        raise InputError(f"{out}: is the run to be replayed; choose another folder for the replay, or none")
    with locked(folder, shared=True):
        stored = StoredRun(Recording.open(folder))
        if stored.last_step < 0:
            raise InputError(f"{folder}: holds no frame to compare with; `resume` it first")
        simulation = stored.simulation
        settings = stored.recording.settings | {"speed": speed, "overrun": overrun}
        pacer = None if speed is None else Pacer(speed, simulation.info.step_s, overrun)
        guard = stored_guard(folder, settings)
        mode = guard.mode if guard else None
        with new_records(out, overwrite, simulation, settings, guard) as records:
            replayer = _Replayer(stored)
            loop = Loop(simulation, controller=replayer, pacer=pacer, observers=observers, guard_mode=mode, **records)
            summary = loop.run(until_step=stored.last_step)
    if stored.recording.from_earlier_release and not summary["identical"]:
        log.warning("Warning: the replay differs. %s", CORRECTIONS)
    return RunSummary(summary, simulation.info, out)


class _Replayer(Link):
    """Gives each step its recorded decision, and notes the first frame that is not the recorded one."""

    def __init__(self, stored: StoredRun) -> None:
        self._decisions = stored.decisions()
        self._stored = stored
        self._vectors = stored.recording.vectors()
        self._difference: Difference | None = None

    def start(self, simulation: Simulation, paced: bool) -> None:
        self.applied(simulation.frame)

    def decide(self, observation: Observation) -> Decision:
        return next(self._decisions)

    def applied(self, frame: Frame) -> None:
        self._difference = self._difference or self._stored.difference(frame, next(self._vectors))

    def finish(self) -> dict[str, Any]:
        first = self._difference
        return {"identical": first is None, "first_difference": first._asdict() if first else None}
