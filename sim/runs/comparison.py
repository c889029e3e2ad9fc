"""Two recorded runs side by side, after checking that they met the same disturbance."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from hcng_base.arrays import Floats
from hcng_base.errors import InputError
from monitoring.guard_counts import RESERVES_CAVEAT, guard_acts, guard_text
from monitoring.records.judging import full_summary
from monitoring.records.recording import Recording
from monitoring.report.comparison_page import write_comparison_page
from scenarios.loading import load_case
from sim.engine.stock import stock_mwh
from sim.runs import folders
from sim.runs.disturbances import different_disturbances
from sim.runs.input_files import CASE_FILE

SCORES = ("violation_rate", "max_hvf", "unserved_gas_mwh", "unserved_power_mwh", "cost", "fallback_steps")
_RANKING_SCORES = ("plant_violation_minutes", "unserved_cost", "total_cost")
_WEATHER_TOLERANCE_MW = 1e-9
_LISTED_CHANNELS = 5
_PAGE = "report.html"


def compare(
    folder_a: Path, folder_b: Path, *, allow_different: bool = False, out: Path | None = None, overwrite: bool = False
) -> dict[str, Any]:
    """Two finished runs' scores, when their frames first differ, and the channels that differ most.

    Raises `InputError` if they met different disturbances, unless `allow_different`. With `out`, it also writes a
    page: to that file if it ends in .html, or else into that folder.
    """
    a, b = _finished(folder_a), _finished(folder_b)
    page = _free_page(out, overwrite) if out else None
    differences = list(different_disturbances(a, b))
    names = [name for name in a.info_at(0).channels.names if name in b.info_at(0).channels.places]
    gaps: dict[str, dict[str, Any]] = {}
    first_s = None
    stocks_mwh: list[float | None] = [None, None]
    if a.info.step_s == b.info.step_s:
        gaps, first_s, last_frames = _gaps(a, b, names)
        if a.info.steps == b.info.steps:
            stocks_mwh = [_stock_mwh(run, names, frame) for run, frame in zip((a, b), last_frames, strict=True)]
        weather = max(filter(_is_weather, gaps), key=lambda name: gaps[name]["gap"], default=None)
        if weather and gaps[weather]["gap"] > _WEATHER_TOLERANCE_MW:
            drawn = f" ({_weather(a)} against {_weather(b)})" if _weather(a) != _weather(b) else ""
            differences.append(
                f"{weather} differs by {gaps[weather]['gap']:.4g} MW at {gaps[weather]['time_s']} s{drawn}"
            )
    if differences and not allow_different:
        raise InputError(
            f"{folder_a} and {folder_b} did not meet the same disturbance: {'; '.join(differences)}. Run both with the "
            "same case, events, `seed` and `deviation`, or add `allow_different=True`"
        )
    scores_a = _scores(a)
    scores_b = _scores(b)
    kinds_a, kinds_b = a.summary["violating_steps_by_kind"], b.summary["violating_steps_by_kind"]
    gaps = dict(sorted(gaps.items(), key=lambda item: -item[1]["share"]))
    keys = [*SCORES, *_RANKING_SCORES]
    if guard_acts(scores_a) or guard_acts(scores_b):
        keys.sort(key=lambda key: key != "plant_violation_minutes")
    comparison = {
        "same_disturbance": not differences,
        "disturbance_differences": differences,
        "scores": {key: _pair(scores_a[key], scores_b[key]) for key in keys},
        "stock_mwh": _pair(*stocks_mwh),
        "cautions": [*_cautions("A", a, scores_a), *_cautions("B", b, scores_b)],
        "violating_steps_by_kind": {kind: _pair(steps, kinds_b.get(kind, 0)) for kind, steps in kinds_a.items()},
        "first_difference_s": first_s,
        "largest_gaps": dict(list(gaps.items())[:_LISTED_CHANNELS]),
    }
    if page:
        comparison["report"] = str(write_comparison_page(page, a, b, comparison, gaps))
    return comparison


def _free_page(out: Path, overwrite: bool) -> Path:
    is_file = out.suffix.lower() in (".html", ".htm") and not out.is_dir()
    page = out if is_file else out / _PAGE
    if page.name == _PAGE and any(page.with_name(name).exists() for name in ("run.json", "summary.json")):
        raise InputError(f"{page}: is the report of the results beside it; give `out` another folder, or a file's name")
    folders.require_free(page.parent, [page.name], overwrite)
    return page


def _finished(folder: Path) -> Recording:
    if Path(folder, "days.jsonl").is_file() and not Path(folder, "run.json").is_file():
        raise InputError(
            f"{folder}: holds many days, and `compare` takes two single runs; to compare controllers on the same days, "
            "list them in a file for `campaign` (see docs/campaigns.md)"
        )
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


def _stock_mwh(run: Recording, names: list[str], values: Floats) -> float | None:
    """From the values of the named channels. It is unknown if the folder lacks its case, or a gas's line pack."""
    channels = run.info.channels
    frame = np.full(len(channels), np.nan)
    frame[[channels.places[name] for name in names]] = values
    try:
        return stock_mwh(load_case(run.folder / CASE_FILE), channels, frame)
    except InputError:
        return None


def _cautions(label: str, run: Recording, scores: dict[str, Any]) -> Iterator[str]:
    if guard_acts(scores) and run.info.risk is not None:
        yield f"{label} had the guard ({guard_text(scores)}). {RESERVES_CAVEAT}"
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


def _gaps(a: Recording, b: Recording, names: list[str]) -> tuple[dict[str, dict[str, Any]], int | None, list[Floats]]:
    """For each channel that differs, its largest gap, when, and as a share of its size.

    Also when any first differs, and each run's values in the last frame that both have.
    """
    largest = np.zeros(len(names))
    size = np.zeros(len(names))
    steps = np.zeros(len(names), int)
    done = 0
    first_s = None
    last_frames = [np.full(len(names), np.nan)] * 2
    for rows_a, rows_b in _aligned(a, b, names):
        last_frames = [rows_a[-1], rows_b[-1]]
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
    return gaps, first_s, last_frames
