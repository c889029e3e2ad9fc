"""An ensemble's report: its rates, fans of HVF and pressure, and the days worth a closer look."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hcng_base.arrays import Floats
from monitoring.report import charts, rates
from monitoring.report.markup import note, table, tiles
from monitoring.report.page import Section, write_page
from monitoring.report.wording import count, number, percent
from plant_models.channels import Channel

FAN_QUANTILES = (0.0, 0.05, 0.25, 0.5, 0.75, 0.95, 1.0)
_WORST_DAYS = 10
_TRACE_HVF = 1e-4


class Fan(NamedTuple):
    channel: Channel
    quantiles: Floats  # over the days: a row for each of FAN_QUANTILES, and a column for each of evenly spaced times
    bounds: list[float]


def write_ensemble_report(
    path: Path, case: str, summary: rates.Summary, days: Sequence[dict[str, Any]], fans: Sequence[Fan]
) -> Path:
    """`days` are the rows of the table of days."""
    plan = (
        f"{'a certified' if summary['certified'] else 'an uncertified'} plan with risk ε = {percent(summary['risk'])}"
    )
    subtitle = f"{count(summary['days'], 'random day')} from seed {summary['seed']}, under {plan}"
    subtitle += rates.controller_text(summary)
    end_s = round(summary["periods"][-1]["end_s"])
    blends = [fan for fan in fans if fan.channel.quantity == "hvf" and (fan.quantiles > _TRACE_HVF).any()]
    pressures = [fan for fan in fans if fan.channel.quantity == "pressure_bar"]
    sections = [
        rates.not_simulated_section(summary),
        *(section(summary) for section in (rates.periods_section, rates.kinds_section, rates.limits_section)),
        _fans_section("Hydrogen blend", [_fan_chart(fan, "HVF (%)", 100, end_s) for fan in blends]),
        _fans_section("Pressures", [_fan_chart(fan, "Pressure (bar)", 1, end_s) for fan in pressures]),
        _days_section([day for day in days if day["status"] == "simulated"], summary["controller"]),
    ]
    return write_page(path, case, subtitle, [*rates.lead(summary), tiles(rates.rate_tiles(summary))], sections)


def _fans_section(title: str, fans: list[charts.Chart]) -> Section:
    lead = note(
        "The spread over the days, at the nodes that come nearest to their limits.",
        "Curves are sampled, so a brief peak may not show. The rates count every step.",
    )
    return Section(title, [lead, charts.small_multiples(fans)] if fans else [])


def _fan_chart(fan: Fan, y_title: str, scale: float, end_s: int) -> charts.Chart:
    least, low, lower, median, upper, high, most = curves = scale * fan.quantiles
    known = curves[np.isfinite(curves)].tolist() or [0.0]
    nearest = sorted((scale * bound for bound in fan.bounds), key=lambda b: np.abs(np.subtract(known, b)).min())
    shown = nearest[:1] + [bound for bound in nearest[1:] if min(known) <= bound <= max(known)]
    layers = [
        charts.band("All days", least, most),
        charts.band("90 % of days", low, high, charts.LIGHT),
        charts.band("50 % of days", lower, upper, charts.MID),
        charts.line("Median", median),
        charts.levels("Limit", shown),
    ]
    axis = charts.clock_axis(end_s, len(median))
    remark = f"{number(min(known))} to {number(max(known))}"
    return charts.Chart(f"Node {fan.channel.element}", y_title, axis, layers, remark, charts.with_room(known + shown))


def _days_section(days: Sequence[dict[str, Any]], controller: str) -> Section:
    worst = sorted(days, key=lambda day: (-day["physical_violating_steps"], -day["violating_steps"]))[:_WORST_DAYS]
    counts = ("violating_steps", "physical_violating_steps", "outside_band_steps")
    rows = [
        [str(day["run_seed"]), *(f"{day[key]:,}" for key in counts), percent(day["max_hvf"]), number(day["cost"])]
        for day in worst
        if day["violating_steps"]
    ]
    header = ["Seed", "Violating steps", "Physical", "Outside the band", "Highest HVF", "Cost"]
    under = "" if controller == "affine" else f", under {controller}"
    lead = note(
        f"To see one in full, run the case with its seed and the plan in ensemble-plan.json{under}.",
        "days.csv lists every day.",
    )
    return Section("Worst days", [lead, table(header, rows)] if rows else [])
