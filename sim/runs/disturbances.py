"""How two recorded runs differ in what was done to them, apart from the weather, which their frames show."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from hcng_base.wording import first_few
from monitoring.records.recording import Recording
from scenarios.loading import load_case
from scenarios.schema.script import Event, Sensor
from sim.runs.input_files import CASE_FILE
from sim.runs.journal import read_journal

_LISTED_EVENTS = 3


class _Disturbance(NamedTuple):
    tables: dict[str, Any]  # of the case, with its defaults filled in, and without its events
    events: list[Event]  # the case's, then those that were injected during the run
    conditions: dict[int, Mapping[str, float]]  # given from outside, by step
    sensors: list[Sensor]


def _disturbance(run: Recording) -> _Disturbance:
    case = load_case(run.folder / CASE_FILE)
    commanded = (channel for channel in run.info.channels if channel.quantity.startswith("commanded_"))
    setpoints = [f"{it.kind}/{it.element}/{it.quantity.removeprefix('commanded_')}" for it in commanded]
    events = list(case.events)
    conditions = {}
    for step, decision in read_journal(run.folder, setpoints, run.info.steps):
        events += decision.events
        if decision.conditions:
            conditions[step] = decision.conditions
    tables = case.model_dump(exclude={"name", "description", "events"})
    return _Disturbance(tables, events, conditions, case.sensors)


def different_disturbances(run_a: Recording, run_b: Recording) -> Iterator[str]:
    """A phrase for each difference. A key that is left out equals its default, and an empty list equals none."""
    info_a, info_b = run_a.info, run_b.info
    if (info_a.steps, info_a.step_s) != (info_b.steps, info_b.step_s):
        yield f"{info_a.steps} steps of {info_a.step_s} s against {info_b.steps} of {info_b.step_s} s"
    a, b = _disturbance(run_a), _disturbance(run_b)
    if keys := [key for key in a.tables if a.tables[key] != b.tables[key]]:
        yield f"their cases differ in {', '.join(keys)}"
    if unshared := [*_events_only_in("A", a, b), *_events_only_in("B", b, a)]:
        yield f"they differ in events ({', and '.join(unshared)})"
    if steps := [step for step in a.conditions | b.conditions if a.conditions.get(step) != b.conditions.get(step)]:
        yield f"they were given different conditions from outside, first at {min(steps) * info_a.step_s} s"
    if _draws_faults(a) and _draws_faults(b) and run_a.settings.get("seed") != run_b.settings.get("seed"):
        yield "their sensor faults come from different seeds"


def _draws_faults(run: _Disturbance) -> bool:
    """A sensor's delay is the same from any seed."""
    return any(sensor.noise_sigma or sensor.dropout_fraction for sensor in run.sensors)


def _events_only_in(label: str, run: _Disturbance, other: _Disturbance) -> Iterator[str]:
    own = Counter(map(_event_text, run.events)) - Counter(map(_event_text, other.events))
    if own:
        yield f"only {label} has {first_few(own.elements(), _LISTED_EVENTS)}"


def _event_text(event: Event) -> str:
    """All of an event, as in "a load_surge of load/town from 60 s to 120 s with factor 1.2"."""
    target = f" of {event.target}" if event.target else ""
    end = "" if event.end_s is None else f" to {event.end_s:.15g} s"
    sizes = event.model_dump(exclude={"kind", "target", "start_s", "end_s"}, exclude_defaults=True)
    size = " and ".join(f"{key} {value:.15g}" for key, value in sizes.items())
    return f"a {event.kind}{target} from {event.start_s:.15g} s{end}{size and f' with {size}'}"
