"""Two recorded runs side by side, after checking that they met the same disturbance."""

import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from hcng_base.arrays import Floats
from hcng_base.errors import InputError
from monitoring.records.judging import full_summary
from monitoring.records.recording import Recording
from sim.runs.input_files import CASE_FILE

SCORES = ("violation_rate", "max_hvf", "unserved_gas_mwh", "unserved_power_mwh", "cost", "fallback_steps")
_RANKING_SCORES = ("plant_violation_minutes", "unserved_cost", "total_cost")
_WEATHER_TOLERANCE_MW = 1e-9
_LISTED_CHANNELS = 5


def compare(folder_a: Path, folder_b: Path, *, allow_different: bool = False) -> dict[str, Any]:
    """Two finished runs' scores, when their frames first differ, and the channels that differ most.

    Raises `InputError` if they met different disturbances, unless `allow_different`.
    """
    a, b = _finished(folder_a), _finished(folder_b)
    differences = list(_different_settings(a, b))
    names = [name for name in a.info_at(0).channels.names if name in b.info_at(0).channels.places]
    gaps: dict[str, dict[str, Any]] = {}
    first_s = None
    if a.info.step_s == b.info.step_s:
        gaps, first_s = _gaps(a, b, names)
        weather = max(filter(_is_weather, gaps), key=lambda name: gaps[name]["gap"], default=None)
        if weather and gaps[weather]["gap"] > _WEATHER_TOLERANCE_MW:
            differences.append(
                f"{weather} differs by {gaps[weather]['gap']:.4g} MW at {gaps[weather]['time_s']} s "
                f"({_weather(a)} against {_weather(b)})"
            )
    if differences and not allow_different:
        raise InputError(
            f"{folder_a} and {folder_b} did not meet the same disturbance: {'; '.join(differences)}. Run both with the "
            "same case, events, `seed` and `deviation`, or add `allow_different=True`"
        )
    scores_a = _scores(a)
    scores_b = _scores(b)
    kinds_a, kinds_b = a.summary["violating_steps_by_kind"], b.summary["violating_steps_by_kind"]
    return {
        "same_disturbance": not differences,
        "disturbance_differences": differences,
        "scores": {key: _pair(scores_a[key], scores_b[key]) for key in (*SCORES, *_RANKING_SCORES)},
        "cautions": [*_cautions("A", a, scores_a), *_cautions("B", b, scores_b)],
        "violating_steps_by_kind": {kind: _pair(steps, kinds_b.get(kind, 0)) for kind, steps in kinds_a.items()},
        "first_difference_s": first_s,
        "largest_gaps": dict(sorted(gaps.items(), key=lambda item: -item[1]["share"])[:_LISTED_CHANNELS]),
    }


def _finished(folder: Path) -> Recording:
    recording = Recording.open(folder)
    if not recording.summary.get("complete"):
        raise InputError(f"{folder}: the run is incomplete, so its totals cannot be compared; resume it, or run again")
    if missing := [key for key in (*SCORES, "violating_steps_by_kind") if key not in recording.summary]:
        raise InputError(f"{folder / 'summary.json'}: lacks {missing[0]}; restore it from a copy, or run again")
    return recording


def _scores(run: Recording) -> dict[str, Any]:
    summary = full_summary(run)
    unserved_cost = summary["unserved_cost"]
    return summary | {"total_cost": None if unserved_cost is None else summary["cost"] + unserved_cost}


def _cautions(label: str, run: Recording, scores: dict[str, Any]) -> Iterator[str]:
    if run.from_earlier_release:
        yield f"{label} has steps of an earlier release, whose plant and limits may differ; see docs/replay.md"
    if unknown := [key for key in SCORES if key in scores["unknown_steps"]]:
        yield f"{label} has steps that left {', '.join(unknown)} unknown; its figures cover only the others"


def _pair(a: float | None, b: float | None) -> dict[str, float | None]:
    return {"a": a, "b": b, "change": None if a is None or b is None else b - a}


def _is_weather(name: str) -> bool:
    return name.startswith("system/renewables/") or (name.startswith("renewable/") and name.endswith("/available_mw"))


def _weather(run: Recording) -> str:
    return f"{run.settings.get('deviation')}, seed {run.settings.get('seed')}"


def _case_tables(run: Recording) -> dict[str, Any]:
    path = run.folder / CASE_FILE
    try:
        tables = tomllib.loads(path.read_text(encoding="utf-8"))
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read ({error}); restore it from a copy, or run again") from None
    return {key: value for key, value in tables.items() if key not in ("name", "description")}


def _different_settings(a: Recording, b: Recording) -> Iterator[str]:
    """The stored case holds the loads, the events and the sensor faults. The seed draws the sensors' noise."""
    if (a.info.steps, a.info.step_s) != (b.info.steps, b.info.step_s):
        yield f"{a.info.steps} steps of {a.info.step_s} s against {b.info.steps} of {b.info.step_s} s"
    case_a, case_b = _case_tables(a), _case_tables(b)
    if keys := [key for key in case_a | case_b if case_a.get(key) != case_b.get(key)]:
        yield f"their cases differ in {', '.join(keys)}"
    if case_a.get("sensors") and a.settings.get("seed") != b.settings.get("seed"):
        yield "their sensor faults come from different seeds"


def _aligned(a: Recording, b: Recording, names: list[str]) -> Iterator[tuple[Floats, Floats]]:
    """The named channels of both runs, a bounded number of frames at a time, until either ends."""
    places_a, places_b = ([run.info.channels.places[name] for name in names] for run in (a, b))
    groups_b = b.groups()
    rows_b = np.zeros((0, len(b.info.channels)))
    for rows_a in a.groups():
        while len(rows_a):
            if not len(rows_b):
                rows_b = next(groups_b, rows_b)
            if not len(rows_b):
                return
            count = min(len(rows_a), len(rows_b))
            yield rows_a[:count, places_a], rows_b[:count, places_b]
            rows_a, rows_b = rows_a[count:], rows_b[count:]


def _gaps(a: Recording, b: Recording, names: list[str]) -> tuple[dict[str, dict[str, Any]], int | None]:
    """For each channel that differs, its largest gap, when, and as a share of its size; and when any first differs."""
    largest = np.zeros(len(names))
    size = np.zeros(len(names))
    steps = np.zeros(len(names), int)
    done = 0
    first_s = None
    for rows_a, rows_b in _aligned(a, b, names):
        unequal = ((rows_a != rows_b) & ~(np.isnan(rows_a) & np.isnan(rows_b))).any(axis=1)
        if first_s is None and unequal.any():
            first_s = (done + int(unequal.argmax())) * a.info.step_s
        known = np.isfinite(rows_a) & np.isfinite(rows_b)
        rows_a, rows_b = np.where(known, rows_a, 0.0), np.where(known, rows_b, 0.0)
        gap = np.abs(rows_b - rows_a)
        steps = np.where(gap.max(axis=0) > largest, done + gap.argmax(axis=0), steps)
        largest = np.maximum(largest, gap.max(axis=0))
        size = np.maximum(size, np.maximum(np.abs(rows_a), np.abs(rows_b)).max(axis=0))
        done += len(gap)
    gaps = {
        names[k]: {
            "gap": float(largest[k]),
            "time_s": int(steps[k]) * a.info.step_s,
            "share": float(largest[k] / max(size[k], 1e-3)),  # the floor keeps rounding about zero out of the list
        }
        for k in np.flatnonzero(largest)
    }
    return gaps, first_s
