"""What the reports of ensembles and backtests share: rates with their intervals, by period, by kind and by limit."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from hcng_base.arrays import Floats
from monitoring.guard_counts import guard_acts
from monitoring.report.charts import ALARM, INK, MID, Chart, Layer, levels, number_axis, plain, side_by_side
from monitoring.report.guard_headlines import guard_sentence, guard_trouble, plant_verdict
from monitoring.report.markup import Html, alarm, folded, note, table, tag, tile, verdict
from monitoring.report.page import Section
from monitoring.report.violations import kind_name
from monitoring.report.wording import clock_time, count, number, percent

Summary = dict[str, Any]
STATUSES = {"simulated": "Simulated", "no_plan": "No plan", "no_data": "No data", "failed": "Controller failed"}
THREE_RATES = {
    "violation_rate": "Steps",
    "worst_period_violation_rate": "Worst period",
    "day_violation_rate": "Days",
}


def share(figures: Summary, key: str) -> str:
    return "none judged" if figures[key] is None else percent(figures[key])


def interval(figures: Summary, key: str) -> str:
    low, high = figures[f"{key}_ci95"]
    return f"{number(100 * low, digits=2)} to {percent(high, 2)}"


def with_interval(figures: Summary, key: str) -> str:
    return f"{share(figures, key)} ({interval(figures, key)})"


def rate_tile(label: str, figures: Summary, key: str, *, above: float = 1.0) -> Html:
    return tile(label, share(figures, key), interval(figures, key), abnormal=(figures[key] or 0) > above)


def period_name(period: Summary) -> str:
    return f"{clock_time(round(period['start_s']))} to {clock_time(round(period['end_s']))}"


def lead(summary: Summary) -> Iterator[Html]:
    """Whether the promise was kept, and how sure that is."""
    if not summary["complete"]:
        headline = f"Unfinished: {summary['days']:,} of {count(summary['days_asked'], 'day')} are done."
        yield verdict(headline, "Run the same command again to continue.", abnormal=True)
    if failed := summary["days_failed"]:
        headline = f"The controller failed on {failed:,} of {count(summary['days'], 'day')}."
        yield verdict(headline, "Such a day violates in every step, and is in no other figure.", abnormal=True)
    if unknown := summary["unknown_setpoints"]:
        yield verdict(f"{count(unknown, 'set-point')} named no actuator.", "They did nothing.", abnormal=True)
    yield from guard_trouble(summary)
    if guard_acts(summary):
        if unplanned := summary.get("days_without_plan"):
            headline = f"There was no plan for {count(unplanned, 'day')}."
            yield verdict(headline, "Such a day violates in every step, and is in no other figure.", abnormal=True)
        yield plant_verdict(summary)
        return
    key = "worst_period_violation_rate"
    risk = summary["risk"]
    if summary[key] is None:
        return
    low, high = summary[f"{key}_ci95"]
    headline = "No step broke a limit."
    if summary["worst_period"] is not None:
        headline = (
            f"In the worst period, {period_name(summary['periods'][summary['worst_period']])}, {percent(summary[key])} "
            f"of steps violated: {'above' if summary[key] > risk else 'within'} the risk of {percent(risk)}."
        )
    sure = "lies above ε" if low > risk else "lies within ε" if high <= risk else "includes ε, so more days are needed"
    detail = f"The worst period's 95 % interval, {interval(summary, key)}, {sure}. All ranges below are 95 % intervals."
    if unplanned := summary.get("days_without_plan"):
        detail = f"This counts every step of {count(unplanned, 'day')} with no plan as violating. {detail}"
    yield verdict(headline, f"{detail} {guard_sentence(summary)}".strip(), abnormal=summary[key] > risk)


def controller_text(summary: Summary) -> str:
    """For the end of a subtitle."""
    return "" if summary["controller"] == "affine" else f", and the controller {summary['controller']}"


def not_simulated_section(summary: Summary) -> Section:
    """Each day that had no plan, no data or no working controller, and why."""
    rows = [
        [
            tag("span", f"{day['day']}: {STATUSES[day['status']].lower()}", style="white-space:nowrap"),
            tag("span", day["reason"], style="white-space:pre-line"),
        ]
        for day in summary["days_not_simulated"]
    ]
    counted_against = summary["days_failed"] or summary.get("days_without_plan")
    lead = note(
        "A day with no plan, or on which the controller failed, counts as violating in every step.",
        "A day with no data enters no rate." if summary.get("days_without_data") else "",
        f"On the simulated days alone, the share of violating steps is "
        f"{with_interval(summary['simulated'], 'violation_rate')}."
        if counted_against and summary.get("days_simulated")
        else "",
    )
    return Section("Days not simulated", [lead, table(["Day", "Why"], rows, text_columns=2)] if rows else [])


def rate_tiles(summary: Summary) -> Iterator[Html]:
    """Under a guard that acts, the plant's limits come first, and no rate is marked as above the risk."""
    guarded = guard_acts(summary)
    risk = 1.0 if guarded else summary["risk"]
    on_plant = _daily_tile(
        "Beyond the plant's limits", summary["plant_violation_minutes"], "min", "added up over the limits"
    )
    if guarded:
        yield on_plant
    yield rate_tile("Violating steps", summary, "violation_rate", above=risk)
    yield rate_tile("In the worst period", summary, "worst_period_violation_rate", above=risk)
    yield rate_tile("Days with any", summary, "day_violation_rate")
    yield rate_tile("Physical violations", summary, "physical_violation_rate", above=risk)
    yield rate_tile("With the error in the band", summary, "in_band_violation_rate", above=risk)
    if summary["cost"] is not None:
        yield tile("Mean cost of a day", number(summary["cost"]), f"planned {number(summary['planned_cost'])}")
        yield _daily_tile("Unserved cost", summary["unserved_cost"], "", "on top of the cost, at the case's values")
        if not guarded:
            yield on_plant


def _daily_tile(label: str, mean: float | None, unit: str, detail: str) -> Html:
    return tile(label, "Unknown" if mean is None else number(mean, unit), f"a day, {detail}")


def bars(name: str, values: Sequence[float] | Floats, colour: str = MID, **more: Any) -> Layer:
    trace = {"type": "bar", "name": plain(name), "y": np.array(values, float), "marker": {"color": colour}, **more}
    return Layer(name, colour, "area", [trace])


def periods_section(summary: Summary) -> Section:
    periods = summary["periods"]
    charts = [
        _period_chart(periods, "violation_rate", "Any violation", summary["risk"]),
        _period_chart(periods, "physical_violation_rate", "Physical violations", summary["risk"]),
    ]
    keys = ("violation_rate", "physical_violation_rate", "outside_band_rate")
    rows = [[period_name(period), *(with_interval(period, key) for key in keys)] for period in periods]
    return Section(
        "By period",
        [
            note(
                "ε bounds the share of violating steps in each period. A physical violation is any but a reserve's:",
                "reserves are exceeded when the error leaves the band, whatever the plant does.",
            ),
            side_by_side(charts),
            folded("As a table", table(["Period", "Any violation", "Physical", "Error outside the band"], rows)),
        ],
    )


def _period_chart(periods: list[Summary], key: str, title: str, risk: float) -> Chart:
    rates = 100 * np.array([period[key] for period in periods], float)
    lows, highs = 100 * np.array([period[f"{key}_ci95"] for period in periods]).T
    middles_h = np.array([(period["start_s"] + period["end_s"]) / 7200 for period in periods])
    layers = [levels(f"ε = {percent(risk)}", [100 * risk])]
    whiskers = {"array": highs - rates, "arrayminus": rates - lows, "color": INK, "thickness": 1, "width": 2}
    for name, colour, chosen in (("Within ε", MID, rates <= 100 * risk), ("Above ε", ALARM, rates > 100 * risk)):
        if chosen.any():
            layers.append(bars(name, np.where(chosen, rates, np.nan), colour, error_y=whiskers))
    axis = number_axis("Hours from the day's start", middles_h)
    return Chart(
        title, "Steps (%)", axis, layers, "with 95 % intervals", [0, 110 * risk], layout={"barmode": "overlay"}
    )


def kinds_section(summary: Summary) -> Section:
    broken = {kind_name(kind): rates for kind, rates in summary["by_kind"].items() if rates["violation_rate"]}
    if not broken:
        return Section("By kind", [])
    ranked = sorted(broken.items(), key=lambda item: -item[1]["violation_rate"])
    rows = [
        [
            alarm(name, rates["worst_period_violation_rate"] > summary["risk"]),
            *(with_interval(rates, key) for key in THREE_RATES),
        ]
        for name, rates in [*ranked, ("Any but reserve", summary["physical"])]
    ]
    remark = note("Kinds that are not listed were never broken. One step can break several kinds.")
    return Section("By kind", [remark, table(["Kind", *THREE_RATES.values()], rows)])


def limits_section(summary: Summary) -> Section:
    rows = [
        [limit["channel"], kind_name(limit["kind"]), f"{limit['steps']:,}", f"{limit['days']:,}"]
        for limit in summary["limits_most_broken"]
    ]
    return Section(
        "Limits most broken", [table(["Channel", "Kind", "Steps", "Days"], rows, text_columns=2)] if rows else []
    )
