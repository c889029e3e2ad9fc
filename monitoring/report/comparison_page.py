"""Two runs on one page: their scores, their violations on one timeline, and the curves that differ most."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from monitoring.frames import KINDS, Violation, steps_beyond
from monitoring.guard_counts import guard_acts
from monitoring.records.recording import Recording
from monitoring.report import charts
from monitoring.report.curves import MOST_POINTS, Curves
from monitoring.report.limit_charts import quantity_name, reading, scale_and_unit, worth_drawing
from monitoring.report.markup import Html, note, table, verdict
from monitoring.report.page import Section, write_page
from monitoring.report.violations import kind_name, violation_spans
from monitoring.report.wording import DAY_S, clock_time, number, stock_sentence
from plant_models.channels import Channel

Comparison = dict[str, Any]
_COLOURS = {"A": charts.INK, "B": "#0072b2"}  # Okabe and Ito's blue
_MOST_CHARTS = 6  # in each section


class _Score(NamedTuple):
    label: str
    scale: float = 1.0


_SCORES = {
    "total_cost": _Score("Cost plus unserved cost"),
    "cost": _Score("Cost"),
    "unserved_cost": _Score("Unserved cost"),
    "unserved_gas_mwh": _Score("Unserved gas (MWh)"),
    "unserved_power_mwh": _Score("Unserved power (MWh)"),
    "plant_violation_minutes": _Score("Beyond the plant's limits (min)"),
    "violation_rate": _Score("Violating steps (%)", 100),
    "max_hvf": _Score("Highest HVF (%)", 100),
    "fallback_steps": _Score("Fallback steps"),
}


class _Pair:
    """The two runs by their labels, on a clock that covers the longer."""

    def __init__(self, a: Recording, b: Recording) -> None:
        self.runs = {"A": a, "B": b}
        self.same_step = a.info.step_s == b.info.step_s
        self.frames = max(a.info.steps, b.info.steps) + 1
        self.end_s = max(run.info.steps * run.info.step_s for run in (a, b))
        self.axis = charts.clock_axis(self.end_s, min(self.frames, MOST_POINTS))

    def clock_time(self, time_s: int) -> str:
        return clock_time(time_s, with_day=self.end_s > DAY_S)


def write_comparison_page(
    path: Path, a: Recording, b: Recording, comparison: Comparison, gaps: dict[str, dict[str, Any]]
) -> Path:
    """`gaps` is as the comparison's `largest_gaps`, for every channel that differs. Only those drawn are read."""
    pair = _Pair(a, b)
    title = " and ".join(dict.fromkeys((a.info.case, b.info.case))) + ": two runs compared"
    subtitle = "; ".join(f"{label} is {_run_text(run)}" for label, run in pair.runs.items())
    sections = [_scores_section(pair, comparison), _violations_section(pair)]
    if pair.same_step:
        sections += _curve_sections(pair, gaps)
    return write_page(path, title, subtitle, list(_verdicts(pair, comparison)), sections)


def _run_text(run: Recording) -> str:
    """Its folder, and any controller."""
    return f"{run.folder} (controller {run.controller_name})" if run.controller_name else str(run.folder)


def _verdicts(pair: _Pair, comparison: Comparison) -> Iterator[Html]:
    if comparison["first_difference_s"] is not None:
        frames = f"The frames first differ at {pair.clock_time(comparison['first_difference_s'])}."
    elif not pair.same_step:
        frames = "The steps differ in length, so no frames are compared."
    else:
        frames = "The frames are identical in every channel and step that both runs have."
    if comparison["same_disturbance"]:
        yield verdict("The disturbance was the same.", frames, abnormal=False)
    else:
        differences = "; ".join(comparison["disturbance_differences"])
        yield verdict(
            "The disturbance was not the same.",
            f"The runs are not like for like: {differences}. {frames}",
            abnormal=True,
        )
    for caution in comparison["cautions"]:
        yield verdict("Read the scores with care.", f"{caution}.", abnormal=True)


def _scores_section(pair: _Pair, comparison: Comparison) -> Section:
    keys = list(_SCORES)
    if any(guard_acts(run.summary) for run in pair.runs.values()):
        keys.sort(key=lambda key: key != "plant_violation_minutes")
    rows = [_score_row(_SCORES[key], comparison["scores"][key]) for key in keys]
    for kind, steps in comparison["violating_steps_by_kind"].items():
        if steps["a"] or steps["b"]:
            rows.append(_score_row(_Score(f"Steps violating: {kind_name(kind)}"), steps))
    scores = table(["Score", "A", "B", "B − A", "Lower in"], rows)
    return Section("Scores", [scores, note(stock_sentence("A", "B", comparison["stock_mwh"]["change"]))])


def _score_row(score: _Score, values: dict[str, float | None]) -> list[str]:
    a, b, change = (
        "unknown" if it is None else number(score.scale * it) for it in map(values.get, ("a", "b", "change"))
    )
    if values["change"] is None or change == "0":
        return [score.label, a, b, change, "–"]
    if values["change"] > 0:
        return [score.label, a, b, f"+{change}", "A"]
    return [score.label, a, b, change, "B"]


def _violations_section(pair: _Pair) -> Section:
    episodes: dict[tuple[str, str], list[Violation]] = defaultdict(list)
    for label, run in pair.runs.items():
        for violation in sorted(run.violations, key=lambda violation: violation.start_s):
            episodes[violation.kind, label].append(violation)
    if not episodes:
        return Section("Violations", [note("Neither run broke a limit.")])
    broken = {kind for kind, _ in episodes}
    lanes = []
    for kind in filter(broken.__contains__, KINDS):
        for label, run in pair.runs.items():
            spans = violation_spans(episodes[kind, label], run.info, pair.end_s)
            lanes.append(charts.lane(f"{kind_name(kind)} · {label}", spans, _COLOURS[label])._replace(name=label))
    return Section("Violations", [charts.timeline("Timeline", pair.axis, lanes, "by kind of limit").html()])


def _differently_broken(pair: _Pair) -> list[str]:
    """The channels that were beyond a limit for different numbers of steps, the largest difference first."""
    a, b = (steps_beyond(run.violations, run.info.step_s) for run in pair.runs.values())
    return list(dict.fromkeys(channel for (_, channel), _ in ((a - b) + (b - a)).most_common()))


def _curve_sections(pair: _Pair, gaps: dict[str, dict[str, Any]]) -> Iterator[Section]:
    a, b = (run.info.channels for run in pair.runs.values())
    shared = {channel.name: channel for channel in a if channel.name in b.places}
    broken = [shared[name] for name in _differently_broken(pair) if name in shared]
    setpoints = []
    readings: dict[tuple[str, str], Channel] = {}  # neighbours differ alike, so one element stands for its kind
    for channel in (shared[name] for name in gaps):
        if channel.quantity.startswith("commanded_"):
            setpoints.append(channel)
        else:
            readings.setdefault((channel.kind, channel.quantity), channel)
    groups = {
        "Limits": (broken, "Channels whose time beyond a limit differs, the largest difference first."),
        "Set-points": (setpoints, "Commands that differ, the largest gap for its size first."),
        "Readings": ([*readings.values()], "Of each quantity, the element with the largest gap for its size."),
    }
    drawn = list(dict.fromkeys(channel for ranked, _ in groups.values() for channel in ranked[:_MOST_CHARTS]))
    if not drawn:
        return
    names = [channel.name for channel in drawn]
    curves = {label: Curves(drawn, run.groups_of(names), pair.frames) for label, run in pair.runs.items()}
    for title, (ranked, lead) in groups.items():
        if shown := [_chart(pair, curves, channel, gaps.get(channel.name)) for channel in ranked[:_MOST_CHARTS]]:
            left_out = f"The first {len(shown)} of {len(ranked):,} are drawn." if len(shown) < len(ranked) else ""
            yield Section(title, [note(lead, left_out), charts.small_multiples(shown)])
        elif title == "Set-points":
            yield Section(title, [note("Every set-point was commanded alike in both runs.")])


def _chart(pair: _Pair, curves: dict[str, Curves], channel: Channel, gap: dict[str, Any] | None) -> charts.Chart:
    scale, unit = scale_and_unit(channel)
    values = {label: scale * its_curves[channel] for label, its_curves in curves.items()}
    both = np.concatenate(list(values.values()))
    known = both[np.isfinite(both)].tolist() or [0.0]
    extremes = [min(known), max(known)]
    bounds = worth_drawing([scale * bound for bound in _fixed_bounds(pair, channel)], *extremes)
    layers = [
        charts.line("A", values["A"], _COLOURS["A"]),
        charts.line("B", values["B"], _COLOURS["B"], "dash"),
        charts.levels("Limit", bounds),
    ]
    y_title = f"{quantity_name(channel)} ({unit})" if unit else quantity_name(channel)
    remark = "alike wherever both have a reading"
    if gap and number(scale * gap["gap"]) != "0":
        remark = f"up to {reading(channel, gap['gap'])} apart, at {pair.clock_time(gap['time_s'])}"
    return charts.Chart(channel.name, y_title, pair.axis, layers, remark, charts.with_room(extremes + bounds))


def _fixed_bounds(pair: _Pair, channel: Channel) -> Sequence[float]:
    limits = (limit for run in pair.runs.values() for limit in run.info.limits)
    return sorted({limit.bound for limit in limits if limit.channel == channel and not limit.reach})
