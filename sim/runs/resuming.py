"""Continuing a run that was interrupted or killed."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

from hcng_base.errors import InputError
from monitoring.frames import Frame, Observer, Violation
from monitoring.limits.judge import Judge
from monitoring.records.judging import judge_again, judged
from monitoring.records.recorder import ResumingRecorder
from monitoring.records.recording import Recording, Stage
from sim.control.link import Decision, Link, link_name
from sim.control.user_code import AnyController, as_link
from sim.engine.observation import Observation
from sim.guard.guarding import Guarding
from sim.runs.checkpoints import restore_checkpoint
from sim.runs.folder_lock import locked
from sim.runs.input_files import rebuild, stored_guard
from sim.runs.loop import Loop
from sim.runs.new_run import keeping_records
from sim.runs.pacing import Pacer
from sim.runs.run_summary import RunSummary
from sim.runs.stored_run import CORRECTIONS, StoredRun

log = logging.getLogger(__name__)
_THEN = ", then "


def resume(
    folder: str | Path,
    *,
    speed: float | None = None,
    overrun: str = "catch-up",
    controller: AnyController | None = None,
    observers: Sequence[Observer] = (),
) -> RunSummary:
    """Take a folder's run from its last recorded step to its end, and return the summary of the whole run.

    Observers are shown the recorded frames first. A folder that is refused is left as it was.
    """
    folder = Path(folder)
    link = as_link(controller)
    with locked(folder):
        recording = open_unfinished(folder)
        stored = StoredRun(recording)
        simulation = stored.simulation
        pacer = None if speed is None else Pacer(speed, simulation.info.step_s, overrun)
        simulation.info = replace(simulation.info, run_id=recording.info.run_id)
        restore_checkpoint(folder, simulation, stored.last_step)
        stages = _stages(stored)
        ended = _catch_up(stored, stages)
        unrecorded = _take_journalled_steps(stored)
        ended += (violation for frame in unrecorded for violation in frame.events if violation.end_s is not None)
        recording = _with_controller(recording, link)
        recorder = ResumingRecorder(recording, stages, [frame.vector for frame in unrecorded], ended)
        if stages != recording.stages:
            _warn_of_earlier_release(stored)
        log.info("Resuming after step %s", f"{simulation.frame.step:,}")
        guarding = _guard_as_it_was(stored, speed)
        if link is None and not simulation.done:
            link = _stand_in(stored)
        with keeping_records(folder, recorder) as records:
            loop = Loop(simulation, controller=link, guarding=guarding, pacer=pacer, observers=observers, **records)
            summary = loop.run(
                past=_past(folder),
                past_fallback_steps=stored.fallback_steps,
                past_unknown=stored.unknown_setpoints,
                past_notes=[decision.guard for decision in _decisions_so_far(stored) if decision.guard],
            )
    return RunSummary(summary, simulation.info, folder)


def open_unfinished(folder: Path) -> Recording:
    """A folder's recording. Raises `InputError` if its run has already finished."""
    recording = Recording.open(folder)
    if recording.summary.get("complete"):
        raise InputError(f"{folder}: holds a finished run, so there is nothing to resume; `replay` runs it again")
    return recording


class _Absent(Link):
    """Stands in for a run's controller that was not given again, so that each step without it is counted."""

    def __init__(self) -> None:
        self._steps = 0

    def decide(self, observation: Observation) -> Decision:
        self._steps += 1
        return Decision(fallback="absent")

    def finish(self) -> dict[str, Any]:
        return {"controller": {"fallback_steps_by_reason": {"absent": self._steps}}}


def _stand_in(stored: StoredRun) -> Link | None:
    """Warns if the run had a controller. Of a folder that names none, only the journal can tell."""
    if name := stored.recording.controller_name:
        log.warning(
            "Warning: the run had a controller and now has none, so its remaining steps go without %r and count as "
            "fallback steps. To keep it, resume with `controller`",
            name,
        )
        return _Absent()
    if any(map(_is_a_controllers, _decisions_so_far(stored))):
        log.warning("Warning: the run had a controller and now has none, so its remaining steps go without one")
    return None


def _with_controller(recording: Recording, link: Link | None) -> Recording:
    """If another controller takes over, the settings name both. Those that never recorded one stay as they are."""
    name = link_name(link)
    earlier = recording.controller_name or "none"
    if name is None or "controller" not in recording.settings or earlier.rpartition(_THEN)[2] == name:
        return recording
    return replace(recording, settings=recording.settings | {"controller": earlier + _THEN + name})


def _decisions_so_far(stored: StoredRun) -> Iterator[Decision]:
    return islice(stored.decisions(), stored.simulation.frame.step)


def _is_a_controllers(decision: Decision) -> bool:
    """Whether it holds more than the guard put there."""
    guarded = {move.setpoint for move in decision.guard.moves} if decision.guard else set()
    return bool(set(decision.setpoints or ()) - guarded) or any(decision._replace(setpoints=None, guard=None))


def _guard_as_it_was(stored: StoredRun, speed: float | None) -> Guarding | None:
    """A guard's memory is not stored. It follows from the journal, so the run is gone through again from its start."""
    settings, simulation = stored.recording.settings, stored.simulation
    guard = stored_guard(stored.folder, settings)
    if guard is None:
        return None
    guarding = Guarding(guard, simulation, speed and simulation.info.step_s / speed)
    guarding.retrace(rebuild(stored.folder, settings, planned=simulation.plan is not None), _decisions_so_far(stored))
    return guarding


def _stages(stored: StoredRun) -> list[Stage]:
    """The folder's, and a new one for any frames that an earlier release added after them."""
    recording = stored.recording
    staged_to = recording.stages[-1].last_step if recording.stages else -1
    if recording.info.revision < stored.simulation.info.revision and stored.last_step > staged_to:
        return [*recording.stages, Stage(stored.last_step, recording.info)]
    return recording.stages


def _warn_of_earlier_release(stored: StoredRun) -> None:
    log.warning(
        "Warning: an earlier release recorded this run up to step %s. Those steps stay as it computed and judged them, "
        "with NaN in any channel that it lacked. Later steps have this release's plant, channels and limits: see "
        '"Runs of an earlier release" in docs/replay.md',
        f"{stored.last_step:,}",
    )


def _catch_up(stored: StoredRun, stages: list[Stage]) -> list[Violation]:
    """Step the simulation to the last recorded frame, checking each against its record.

    Returns the violations that had ended. They come from the frames, since the stored list may lag behind them, or hold
    episodes that only the stop cut short.
    """
    simulation = stored.simulation
    if stored.last_step < 0:
        return []
    decisions = islice(stored.decisions(), simulation.frame.step, None)
    for vector in islice(stored.recording.vectors(), simulation.frame.step, None):
        if found := stored.difference(simulation.frame, vector):
            raise InputError(
                f"{stored.folder}: cannot be resumed, since the run departs from its records at {found}"
                + _remedy(stored)
            )
        if simulation.frame.step < stored.last_step:
            decision = next(decisions)
            simulation.step(decision.setpoints, decision.events, decision.conditions)
    judge, ended, _ = judge_again(simulation.info, stages, stored.recording.vectors())
    if stages:  # the simulation has not judged those frames by the limits that they were recorded with
        simulation.judge.restore(judge.state(), stored.last_step)
        ended += (violation for violation in judge.open_violations() if violation.end_s is not None)
    elif judge.summary(stored.last_step) != simulation.judge.summary(stored.last_step):
        raise InputError(
            f"{stored.folder}: its frames and its checkpoint disagree; restore it from a copy, or run again"
        )
    return ended


def _remedy(stored: StoredRun) -> str:
    if not stored.recording.from_earlier_release:
        return "; restore the folder from a copy, or use the machine and the release of hcng-sim that made it"
    return (
        f". {CORRECTIONS}. The folder is unchanged. To go on, `replay` it into a new folder, which repeats its "
        "decisions on the corrected plant, and `resume` that one"
    )


def _take_journalled_steps(stored: StoredRun) -> list[Frame]:
    """Step on to the journal's end. Returns the frames that the folder lacks."""
    simulation = stored.simulation
    unrecorded = [simulation.frame] if stored.last_step < 0 else []
    for decision in islice(stored.decisions(), simulation.frame.step, stored.last_journalled_step):
        unrecorded.append(simulation.step(decision.setpoints, decision.events, decision.conditions))
    return unrecorded


def _past(folder: Path) -> Iterator[Frame]:
    """The folder is read only when the first frame is asked for, by when the recorder has brought it up to date."""
    recording = Recording.open(folder)
    yield from judged(Judge(recording.info), recording.stages, recording.vectors())
