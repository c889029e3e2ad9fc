"""Continuing a run that was interrupted or killed."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path
from typing import Any

from hcng_base.arrays import Floats
from hcng_base.errors import InputError
from monitoring.frames import Frame, Observer, Violation
from monitoring.limits.judge import Judge
from monitoring.records.recorder import ResumingRecorder
from monitoring.records.recording import Recording
from sim.control.link import Controller, Link
from sim.runs.checkpoints import restore_checkpoint
from sim.runs.folder_lock import locked
from sim.runs.loop import Loop
from sim.runs.new_run import keeping_records
from sim.runs.pacing import Pacer
from sim.runs.stored_run import StoredRun, difference

log = logging.getLogger(__name__)


def resume(
    folder: str | Path,
    *,
    speed: float | None = None,
    overrun: str = "catch-up",
    controller: Controller | Link | None = None,
    observers: Sequence[Observer] = (),
) -> dict[str, Any]:
    """Take a folder's run from its last recorded step to its end, and return the summary of the whole run.

    Observers are shown the recorded frames first. A folder that is refused is left as it was.
    """
    folder = Path(folder)
    with locked(folder):
        recording = open_unfinished(folder)
        stored = StoredRun(recording)
        simulation = stored.simulation
        pacer = None if speed is None else Pacer(speed, simulation.info.step_s, overrun)
        simulation.info = replace(simulation.info, run_id=recording.info.run_id)
        restore_checkpoint(folder, simulation, stored.last_step)
        unrecorded = _catch_up(stored)
        recorder = ResumingRecorder(recording, unrecorded, _ended_violations(stored, unrecorded))
        log.info("Resuming after step %s", f"{simulation.frame.step:,}")
        if stored.last_journalled_step and controller is None and not simulation.done:
            log.warning("Warning: the run had a controller and now has none, so its remaining steps go without one")
        with keeping_records(folder, recorder) as records:
            past = _judged(Judge(simulation.info), stored.vectors())
            loop = Loop(simulation, controller=controller, pacer=pacer, observers=observers, **records)
            return loop.run(past=past, past_fallback_steps=stored.fallback_steps)


def open_unfinished(folder: Path) -> Recording:
    """A folder's recording. Raises `InputError` if its run has already finished."""
    recording = Recording.open(folder)
    if recording.summary.get("complete"):
        raise InputError(f"{folder}: holds a finished run, so there is nothing to resume; `replay` runs it again")
    return recording


def _catch_up(stored: StoredRun) -> list[Floats]:
    """Step the simulation to the end of the records, checking each frame against them.

    Returns the frames of any steps that were journalled but not recorded.
    """
    simulation = stored.simulation
    unrecorded = []
    vectors = islice(stored.vectors(), simulation.frame.step, None)
    decisions = islice(stored.decisions(), simulation.frame.step, None)
    while True:
        frame = simulation.frame
        if frame.step > stored.last_step:
            unrecorded.append(frame.vector)
        elif found := difference(frame, next(vectors)):
            raise InputError(
                f"{stored.folder}: cannot be resumed, since the run departs from its records at {found}; restore the "
                "folder from a copy, or use the machine and the release of hcng-sim that made it"
            )
        if frame.step >= max(stored.last_step, stored.last_journalled_step):
            return unrecorded
        decision = next(decisions)
        simulation.step(decision.setpoints, decision.events)


def _ended_violations(stored: StoredRun, unrecorded: list[Floats]) -> list[Violation]:
    """From the frames, since the stored list may lag behind them, or hold episodes that only the stop cut short."""
    simulation = stored.simulation
    judge = Judge(simulation.info)
    frames = _judged(judge, chain(stored.vectors(), unrecorded))
    ended = [violation for frame in frames for violation in frame.events if violation.end_s is not None]
    if judge.summary(simulation.frame.step) != simulation.judge.summary(simulation.frame.step):
        raise InputError(
            f"{stored.folder}: its frames and its checkpoint disagree; restore it from a copy, or run again"
        )
    return ended


def _judged(judge: Judge, vectors: Iterator[Floats]) -> Iterator[Frame]:
    return (judge.frame(vector.copy(), step) for step, vector in enumerate(vectors))
