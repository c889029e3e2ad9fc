"""A backtest's report: its rates, and what became of each day."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from monitoring.report import charts, rates
from monitoring.report.markup import Html, alarm, folded, table, tile, tiles
from monitoring.report.page import Section, write_page
from monitoring.report.wording import count, number, percent

_COUNTED_AGAINST = ("no_plan", "failed")
_MOST_TICKS = 4
Day = dict[str, Any]


def write_backtest_report(path: Path, case: str, summary: rates.Summary, days: Sequence[Day]) -> Path:
    """`days` are the rows of the table of days."""
    subtitle = (
        f"{count(summary['days'], 'real day')} from {days[0]['day']} to {days[-1]['day']}, each planned from the days "
        f"before it, with the {summary['ambiguity']} set and risk ε = {percent(summary['risk'])}"
        f"{rates.controller_text(summary)}"
    )
    figures = [
        *rates.rate_tiles(summary),
        rates.rate_tile("In daylight", summary, "daylight_violation_rate", above=summary["risk"]),
        rates.rate_tile("Daylight outside the band", summary, "daylight_outside_band_rate", above=summary["risk"]),
        tile(
            "Certified plans",
            f"{summary['days_certified']:,} of {summary['days']:,}",
            f"{summary['days_without_plan']:,} with no plan, {summary['days_without_data']:,} with no data",
            abnormal=summary["days_without_plan"] > 0,
        ),
    ]
    sections = [
        rates.not_simulated_section(summary),
        Section("By day", [_day_charts(days, summary["risk"]), folded("As a table", _day_table(days))]),
        *(section(summary) for section in (rates.periods_section, rates.kinds_section, rates.limits_section)),
    ]
    return write_page(path, case, subtitle, [*rates.lead(summary), tiles(figures)], sections)


def _day_charts(days: Sequence[Day], risk: float) -> Html:
    def column(key: str) -> np.ndarray:
        return np.array([day.get(key) for day in days], float)

    dates = [day["day"] for day in days]
    axis = charts.Axis({"type": "category", "tickvals": dates[:: -(-len(dates) // _MOST_TICKS)]}, {"x": dates})
    shares = 100 * column("daylight_violating_steps") / np.maximum(column("daylight_steps"), 1)
    unplanned = np.array([day["status"] in _COUNTED_AGAINST for day in days])
    violations = [
        rates.bars("Simulated", np.where(unplanned, np.nan, shares)),
        *([rates.bars("Not simulated", np.where(unplanned, 100, np.nan), charts.ALARM)] if unplanned.any() else []),
        charts.levels(f"ε = {percent(risk)}", [100 * risk]),
    ]
    costs = [charts.line("Planned", column("planned_cost"), charts.PLANNED), charts.line("Realised", column("cost"))]
    for layer in costs:
        layer.traces[0]["mode"] = "lines+markers"  # a day between two gaps has no line
    layout = {"barmode": "overlay"}
    return charts.side_by_side(
        [
            charts.Chart("Violations", "Daylight steps (%)", axis, violations, include=[0, 110 * risk], layout=layout),
            charts.Chart("Cost", "Cost of the day", axis, costs),
        ]
    )


def _day_table(days: Sequence[Day]) -> Html:
    counts = ("steps", "violating_steps", "physical_violating_steps", "outside_band_steps", "cost")
    rows = [
        [
            day["day"],
            alarm(
                "Certified" if day.get("certified") and day["status"] == "simulated" else rates.STATUSES[day["status"]],
                day["status"] in _COUNTED_AGAINST,
            ),
            *(number(day[key]) if key in day else "" for key in counts),
        ]
        for day in days
    ]
    header = ["Day", "Outcome", "Steps", "Violating", "Physical", "Outside the band", "Cost"]
    return table(header, rows, text_columns=2)
