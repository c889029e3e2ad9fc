"""Scoring a recorded run of an exercise, and recording the scripted solution."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from dispatch.plan import Plan
from hcng_base.errors import InputError
from monitoring.records.recording import Recording
from monitoring.records.tables import write_json
from monitoring.report.debrief_page import Course, Debrief, write_debrief
from scenarios.schema.exercise import Override
from sim.control.link import Decision
from sim.engine.simulation import Simulation
from sim.runs.input_files import rebuild
from sim.runs.journal import read_journal
from sim.runs.loop import Loop
from sim.runs.new_run import new_records
from sim.training.exercises import Exercise
from sim.training.playing import Player, in_force
from sim.training.scoring import score

DEBRIEF_FORMAT = 1


def debrief(exercise: Exercise, folder: str | Path) -> dict[str, Any]:
    """Score the run in a folder against the same run left alone, and write `debrief.html` and `debrief.json` there.

    A run that stopped early is played on to the exercise's end, with its overrides as they stood.
    """
    recording = Recording.open(folder)
    simulation = rebuild(recording.folder, recording.settings, planned=recording.info.risk is not None)
    _require_run_of(exercise, recording, simulation)
    info = simulation.info
    start_s = exercise.start_s
    end_s = exercise.end_s
    last_step = min(recording.count_frames() - 1, end_s // info.step_s)
    journal = read_journal(recording.folder, simulation.setpoint_names, info.steps)
    decisions = {step: decision for step, decision in journal if step <= last_step}
    actions = sorted(_actions(decisions.items(), last_step, info.step_s), key=lambda action: action.start_s)
    if actions and actions[0].start_s < start_s:
        raise InputError(
            f"{folder}: overrides a set-point at {actions[0].start_s:.10g} s, before the exercise starts; "
            f"run again, and leave the plan alone until {start_s} s"
        )
    injected = {step: decision.events for step, decision in decisions.items() if decision.events}
    events = [*exercise.case.events, *(event for added in injected.values() for event in added)]
    events = sorted((event for event in events if event.start_s < end_s), key=lambda event: event.start_s)
    onset_s = min((event.start_s for event in events if event.start_s >= start_s), default=start_s)
    result = score(Player(simulation, start_s, end_s, injected), actions, onset_s)

    page = Debrief(
        title=exercise.title,
        goals=exercise.goals,
        lesson=exercise.lesson,
        info=info,
        start_s=start_s,
        end_s=end_s,
        recorded_s=max(last_step * info.step_s, start_s),
        score=result.total,
        parts=result.parts,
        responded_s=result.responded_s,
        events=events,
        actions=actions,
        solution=exercise.solution,
        trends=exercise.trends,
        trainee=Course(result.trainee.frames, result.trainee.violations),
        left_alone=Course(result.left_alone.frames, result.left_alone.violations),
    )
    write_debrief(recording.folder / "debrief.html", page)
    summary = {
        "format": DEBRIEF_FORMAT,
        "exercise": exercise.name,
        "score": result.total,
        "parts": [part._asdict() for part in result.parts],
        "actions": [action.model_dump() for action in actions],
    }
    write_json(recording.folder / "debrief.json", summary)
    return summary


def record_solution(exercise: Exercise, plan: Plan, folder: str | Path, *, overwrite: bool = False) -> None:
    """Run an exercise to its end under its scripted solution."""
    simulation = Simulation(exercise.case, plan, deviation=exercise.deviation, seed=exercise.seed)
    settings = {"deviation": exercise.deviation, "seed": exercise.seed, "days": 1}
    with new_records(folder, overwrite, simulation, settings) as records:
        loop = Loop(simulation, controller=lambda seen: in_force(exercise.solution, seen.frame.time_s), **records)
        loop.run(until_step=exercise.end_s // simulation.info.step_s)


def _require_run_of(exercise: Exercise, recording: Recording, simulation: Simulation) -> None:
    ours = exercise.case
    theirs = simulation.case
    same = {
        "case": (ours.fingerprint, ours.gas.nodes, ours.time) == (theirs.fingerprint, theirs.gas.nodes, theirs.time),
        "events": ours.script == theirs.script,
        "seed": exercise.seed == recording.settings["seed"],
        "deviation": exercise.deviation == recording.settings["deviation"],
    }
    if differing := [what for what, equal in same.items() if not equal]:
        raise InputError(
            f"{recording.folder}: is not a run of the exercise {exercise.name!r}, since it differs in its "
            f"{' and '.join(differing)}; give the exercise that was played, or play this one"
        )


def _actions(decisions: Iterable[tuple[int, Decision]], last_step: int, step_s: int) -> Iterator[Override]:
    """Each unbroken stretch of one set-point at one value. Those that reach the last step have no end."""
    stretches: dict[str, list[tuple[float, int, int]]] = {}
    for step, decision in decisions:
        for name, value in (decision.setpoints or {}).items():
            held = stretches.setdefault(name, [])
            first = held.pop()[1] if held and (held[-1][0], held[-1][2]) == (value, step - 1) else step
            held.append((value, first, step))
    for name, held in stretches.items():
        for value, first, last in held:
            end_s = None if last == last_step else float(last * step_s)
            yield Override.model_construct(setpoint=name, value=value, start_s=float((first - 1) * step_s), end_s=end_s)
