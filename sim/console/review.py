"""A recorded run, read whole so that the console can show any step of it."""

from collections.abc import Iterator, Mapping
from pathlib import Path

from hcng_base.errors import InputError
from monitoring.limits.alarms import Alarms
from monitoring.limits.judge import Judge
from monitoring.records.judging import judged
from monitoring.records.recording import Recording
from scenarios.schema.script import Event
from sim.console.state import ConsoleSource, ConsoleState, HeldSetpoint, LogEntry, StepRecord
from sim.control.actuators import Actuators
from sim.runs.folder_lock import locked
from sim.runs.stored_run import StoredRun


class Review(ConsoleSource):
    """Its alarms are worked out again from the true frames, and count as acknowledged at once."""

    def __init__(self, folder: Path) -> None:
        with locked(folder, shared=True):
            stored = StoredRun(Recording.open(folder))
            if stored.last_step < 0:
                raise InputError(f"{folder}: holds no frame to show; `resume` it first")
            self.folder = folder
            self.simulation = stored.simulation
            self.simulation.info = stored.recording.info  # an earlier release had other channels and limits
            self.first_step = 0
            self.last_step = stored.last_step
            self.state = _read(stored)


def _read(stored: StoredRun) -> ConsoleState:
    recording = stored.recording
    info = recording.info
    judge = Judge(info)
    alarms = Alarms(info)
    actuators = Actuators(stored.simulation)
    history: list[StepRecord] = []
    log: list[LogEntry] = []
    injected: list[Event] = []
    held: Mapping[str, float] = {}
    decisions = stored.decisions()
    violating_steps = 0
    for step, frame in enumerate(judged(judge, recording.stages, recording.vectors())):
        alarms.observe(frame, width=len(recording.info_at(step).channels))
        alarms.acknowledge()
        if step:
            decision = next(decisions)
            asked = decision.setpoints or {}
            log += _changes(frame.time_s - info.step_s, held, asked)
            held = asked
            injected += decision.events
            violating_steps += bool(frame.kind_mask)
        outcomes = actuators.outcomes(held, frame) if held else {}
        overrides = (
            HeldSetpoint(name, held[name], outcome["applied"], "recorded") for name, outcome in outcomes.items()
        )
        history.append(StepRecord(frame, frame, violating_steps, alarms.listed, tuple(overrides)))
    last = history[-1]
    summary = judge.summary(stored.last_step) | recording.summary
    result = {"summary": summary, "debrief": None}
    return ConsoleState(
        "finished", history, last.frame.step, last.alarms, last.overrides, log, (*injected,), result=result
    )


def _changes(time_s: int, before: Mapping[str, float], after: Mapping[str, float]) -> Iterator[LogEntry]:
    for name, value in after.items():
        if before.get(name) != value:
            yield LogEntry(time_s, "controller", "override", f"{name} set to {value:g}")
    for name in (name for name in before if name not in after):
        yield LogEntry(time_s, "controller", "release", f"{name} returned to automatic")
