"""Finding and reading exercises, with every fault in one reported at once."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from pydantic import ValidationError

import scenarios
from dispatch.plan import Plan, load_plan
from hcng_base.errors import InputError, suggest
from hcng_base.files import require_format
from plant_models.inputs import setpoint_layout
from scenarios.checks.explaining import explain
from scenarios.checks.targets import Targets
from scenarios.loading import case_named_in, load_case
from scenarios.schema.case import Case
from scenarios.schema.exercise import EXERCISE_FORMAT, ExerciseFile, Override
from scenarios.schema.script import SCRIPT_KEYS
from scenarios.toml_files import read_toml

_BUNDLED = Path(scenarios.__file__).parent / "exercises"
_plans: dict[str, Plan] = {}  # by the case's fingerprint, so that exercises on one case share a plan


@dataclass(frozen=True)
class Exercise:
    """A trainee may see the title, briefing, goals and times. The rest gives the script away."""

    name: str
    title: str
    briefing: str
    goals: list[str]
    case: Case  # with the exercise's events and sensor faults added
    seed: int
    deviation: str
    start_s: int  # when the trainee takes over; the plan runs the day until then
    end_s: int
    solution: list[Override]
    lesson: str
    trends: list[str]  # the channels that the debrief draws
    plan_file: Path | None

    def plan(self) -> Plan:
        """The stored plan that the exercise names, or else the case's default plan, made once in a process."""
        from sim.certification.planning import make_plan

        if self.plan_file:
            return load_plan(self.plan_file, self.case)
        if (key := self.case.fingerprint) not in _plans:
            _plans[key] = make_plan(self.case.unscripted())
        return _plans[key]


def bundled_exercises() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_BUNDLED.glob("*.toml"))}


def find_exercise(name_or_path: str | Path) -> Exercise:
    """Read and check a bundled exercise or a TOML file. Raises `InputError`, which lists the faults found."""
    path = _path_of(name_or_path)
    raw = read_toml(path)
    require_format(path, raw.get("format"), EXERCISE_FORMAT)
    faults: list[str] = []
    file = case = None
    try:
        file = ExerciseFile.model_validate(raw)
    except ValidationError as error:
        faults += explain(error, raw, ExerciseFile)
    if isinstance(named := raw.get("case"), str):
        try:
            case = load_case(case_named_in(named, path.parent))
            faults += Targets.of_case(case).faults(raw)
        except InputError as error:
            faults.append(f"case: {error}")
    if not (file and case):
        raise InputError.listing(path, faults)
    exercise = Exercise(
        name=path.stem,
        title=file.title,
        briefing=_reflowed(file.briefing),
        goals=file.goals,
        case=_staged(case, file),
        seed=file.seed,
        deviation=file.deviation,
        start_s=file.start_s,
        end_s=file.end_s or case.time.horizon_s,
        solution=file.solution,
        lesson=_reflowed(file.lesson),
        trends=file.trends,
        plan_file=path.parent / file.plan if file.plan else None,
    )
    if faults := [*faults, *_time_faults(exercise, file), *_name_faults(exercise), *_curtail_faults(case, file)]:
        raise InputError.listing(path, faults)
    return exercise


def _path_of(name_or_path: str | Path) -> Path:
    bundled = bundled_exercises()
    if os.path.isfile(name_or_path):  # noqa: PTH113 (never raises)
        return Path(name_or_path)
    if str(name_or_path) in bundled:
        return bundled[str(name_or_path)]
    raise InputError(
        f"{name_or_path}: no such file, and no bundled exercise has that name; {suggest(str(name_or_path), bundled)}"
    )


def _staged(case: Case, file: ExerciseFile) -> Case:
    """The case as the exercise has it. Its plan still fits."""
    nodes = [
        node.model_copy(update={"curtail_bar": file.curtail_bar[node.name]}) if node.name in file.curtail_bar else node
        for node in case.gas.nodes
    ]
    script = {key: getattr(case, key) + getattr(file, key) for key in SCRIPT_KEYS}
    return case.model_copy(update={**script, "gas": case.gas.model_copy(update={"nodes": nodes})})


def _reflowed(text: str) -> str:
    """A line to each paragraph, so that whatever shows it can wrap it."""
    return "\n\n".join(" ".join(paragraph.split()) for paragraph in text.strip().split("\n\n"))


def _time_faults(exercise: Exercise, file: ExerciseFile) -> Iterator[str]:
    time = exercise.case.time
    start_s = exercise.start_s
    end_s = exercise.end_s
    for key, value_s in (("start_s", start_s), ("end_s", end_s)):
        if value_s % time.step_s:
            yield f"{key}: is {value_s}; expected a whole number of the case's {time.step_s} s steps"
    if end_s > time.horizon_s:
        yield f"end_s: is {end_s}, after the case's day; expected {time.horizon_s} at most"
    if start_s >= end_s:
        yield f"start_s: is {start_s}, not before the end at {end_s}; both count from the start of the day"
        return
    for k, event in enumerate(file.events):
        if event.start_s >= end_s:
            yield f"events[entry {k + 1}].start_s: is not before the exercise's end; expected below {end_s}"
    for k, override in enumerate(exercise.solution):
        if not start_s <= override.start_s < end_s:
            yield f"solution[entry {k + 1}].start_s: is outside the exercise; expected {start_s} to below {end_s}"


def _curtail_faults(case: Case, file: ExerciseFile) -> Iterator[str]:
    least_bar = {node.name: node.p_min_bar for node in case.gas.nodes}
    for name, curtail_bar in file.curtail_bar.items():
        if name not in least_bar:
            yield f"curtail_bar.{name}: no gas node has that name; {suggest(name, least_bar)}"
        elif curtail_bar > (least_bar[name] or 0):
            yield f"curtail_bar.{name}: is above the node's p_min_bar, so it changes the plan; set it in the case"


def _name_faults(exercise: Exercise) -> Iterator[str]:
    names = setpoint_layout(exercise.case).channels.names
    for k, override in enumerate(exercise.solution):
        if (name := override.setpoint) not in names:
            yield f"solution[entry {k + 1}].setpoint: no set-point is named {name!r}; {suggest(name, names)}"
    measured = Targets.of_case(exercise.case).find("stuck_sensor", "*")
    for k, name in enumerate(exercise.trends):
        if name not in measured:
            yield f"trends[entry {k + 1}]: no measured channel is named {name!r}; {suggest(name, measured)}"
    if exercise.plan_file and not os.path.isfile(exercise.plan_file):  # noqa: PTH113
        yield f"plan: there is no file {exercise.plan_file}; make it with `hcng-sim plan`, or leave the key out"
