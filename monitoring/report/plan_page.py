"""A plan's report and tables: what is scheduled, who responds, what is expected, and what things cost."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from hcng_base.arrays import Floats
from hcng_base.plan_tables import BINDING_COLUMNS, SIDES, PlanData, binding_rows, setpoint_columns, whole_knots_s
from monitoring.records.tables import write_csv
from monitoring.report import charts
from monitoring.report.markup import Html, folded, note, table, tile, tiles, verdict
from monitoring.report.page import Section, write_page
from monitoring.report.wording import clock_time, count, number, percent

_MOST_CHARTS = 12  # of one kind; the rest are folded away
_MOST_FLOWS = 48  # of each network
_MOST_LIMITS = 15
_LEAST_RESPONSE = 1e-3  # of the band's width
_POWERS = ("power_mw", "curtail_mw", "chp_mw", "heat_pump_mw")  # the set-points that take up the error
_PRICE_NOTE = (
    "A price is what one more MWh of demand there would add to the day's cost, so a negative one means that more "
    "demand would save money. It includes losses, congestion, line pack and the reserves' limits. It holds for small "
    "changes, with the same units running and the same tap positions. Gas counts by its gross heating value."
)


def write_plan_report(folder: Path, plan: PlanData, *, certified: bool, caveat: str = "") -> Path:
    """Write report.html and the CSV tables beside it. `caveat` says why the plan has no `insight`."""
    knots_s = whole_knots_s(plan)
    insight = plan["insight"] or {"prices": {}, "binding": [], "envelopes": {}, "flows": {}}
    _write_tables(folder, plan, insight, knots_s)

    axis = charts.clock_axis(knots_s[-1], len(knots_s))
    unknown = [note(f"Not known: {caveat}.")] if caveat else []
    sections = [
        Section("Schedules", _schedules(plan, axis)),
        Section("Who responds", _responses(plan, axis, knots_s)),
        Section("Hydrogen", _states(plan, insight, axis, "/hvf", "HVF (%)", 100)),
        Section("Pressure", _states(plan, insight, axis, "/pressure_bar", "Pressure (bar)", 1)),
        Section("Flows", unknown or _flows(insight, axis)),
        Section("Prices", unknown or _prices(insight["prices"], axis)),
        Section("Limits that bind", unknown or _limits(insight["binding"], knots_s)),
    ]
    settings = plan["settings"]
    subtitle = (
        f"A plan of {count(len(knots_s) - 1, 'period')}, with the {settings['ambiguity']} set and risk "
        f"ε = {percent(settings['risk'])}"
    )
    return write_page(folder / "report.html", plan["case"], subtitle, _lead(plan, certified), sections)


def _write_tables(folder: Path, plan: PlanData, insight: PlanData, knots_s: list[int]) -> None:
    schedules = setpoint_columns(plan, "schedule")
    tables = {"setpoints.csv": schedules, "flows.csv": insight["flows"], "prices.csv": insight["prices"]}
    for file, columns in tables.items():
        write_csv(folder / file, ["time_s", *columns], zip(knots_s, *columns.values(), strict=True))
    write_csv(folder / "binding.csv", BINDING_COLUMNS, binding_rows(insight, knots_s))


def _lead(plan: PlanData, certified: bool) -> list[Html]:
    certificate = plan["certificate"]
    if certified:
        headline, detail = "Certified", f"It broke no limit on the plant along {count(certificate['paths'], 'path')}."
    elif certificate and certificate["still_broken"]:
        headline, detail = "Not certified", f"On the plant: {'; '.join(certificate['still_broken'][:3])}."
    else:
        headline, detail = "Not certified", "It has not been tried on the plant as it now is."
    band = plan["band"]
    parts = ", ".join(f"{name.replace('_', ' ')} {cost:,.0f}" for name, cost in plan["costs"].items() if round(cost))
    figures = [
        tile("Planned cost", f"{plan['cost']:,.0f}", parts),
        tile("Band below the forecast", number(-min(band["low_mw"]), "MW"), "at its widest"),
        tile("Band above the forecast", number(max(band["high_mw"]), "MW"), "at its widest"),
    ]
    return [verdict(headline, detail, abnormal=not certified), tiles(figures)]


def _multiples(found: Sequence[charts.Chart], label: str) -> list[Html]:
    shown, rest = found[:_MOST_CHARTS], found[_MOST_CHARTS:]
    more = [folded(f"{len(rest)} more {label}", charts.small_multiples(rest))] if rest else []
    return [charts.small_multiples(shown), *more] if found else []


def _curve(title: str, y_title: str, axis: charts.Axis, middle: Floats, edges: Sequence[Floats]) -> charts.Chart:
    """A value on the forecast, over its range across the band of errors."""
    low, high = np.min([middle, *edges], axis=0), np.max([middle, *edges], axis=0)
    layers = [charts.band("Across the band", low, high, charts.LIGHT)] if edges else []
    layers.append(charts.line("On the forecast", middle, charts.PLANNED))
    return charts.Chart(title, y_title, axis, layers, include=charts.with_room([low.min(), high.max()]))


def _schedules(plan: PlanData, axis: charts.Axis) -> list[Html]:
    """Powers first, and among them those that move most."""
    found: list[tuple[tuple[bool, float], charts.Chart]] = []
    for name, rule in plan["setpoints"].items():
        element, _, quantity = name.rpartition("/")
        schedule = np.array(rule["schedule"]).round(4)
        edges = [schedule + np.round(rule[edge], 4) for edge in ("response_low", "response_high")]
        chart = _curve(element.replace("/", " ", 1), quantity, axis, schedule, edges)
        found.append(((not quantity.endswith("_mw"), -np.ptp([schedule, *edges])), chart))
    return _multiples([chart for _, chart in sorted(found, key=lambda entry: entry[0])], "set-points")


def _responses(plan: PlanData, axis: charts.Axis, knots_s: Sequence[int]) -> list[Html]:
    band = plan["band"]
    low_mw, high_mw = np.array(band["low_mw"]), np.array(band["high_mw"])
    if not (high_mw - low_mw).any():
        return []
    active = np.flatnonzero(high_mw > low_mw).tolist()
    rows = list(_reserve_rows(plan, active, _LEAST_RESPONSE * (high_mw - low_mw).max()))
    chart = charts.Chart("Band of the total forecast error", "Error (MW)", axis, [charts.band("Band", low_mw, high_mw)])
    if not rows:
        return [chart.html(), note("No device responds, so the balancing unit takes the whole error.")]
    meaning = note(
        "The MW that each set-point adds when renewable output is at the bottom / at the top of the band.",
        "These are the reserves that it holds. Scroll sideways for later hours.",
    )
    return [chart.html(), meaning, table(["Set-point", *(clock_time(knots_s[k]) for k in active)], rows)]


def _reserve_rows(plan: PlanData, knots: list[int], least_mw: float) -> Iterator[list[str]]:
    for name, rule in plan["setpoints"].items():
        edges_mw = np.array([rule["response_low"], rule["response_high"]])[:, knots]
        matters = np.abs(edges_mw).max(axis=0) > least_mw
        if name.rpartition("/")[2] in _POWERS and matters.any():
            cells = ("\u00a0/\u00a0".join(number(round(mw, 2), digits=2) for mw in pair) for pair in edges_mw.T)
            yield [name, *(cell if shown else "" for cell, shown in zip(cells, matters, strict=True))]


def _states(plan: PlanData, insight: PlanData, axis: charts.Axis, ending: str, title: str, times: float) -> list[Html]:
    """By the planner's own model. The nodes whose value moves most come first, and those at zero are left out."""
    found = []
    for name, values in plan["expected"].items():
        if name.startswith("node/") and name.endswith(ending):
            middle = times * np.round(values, 5)
            edges = [times * np.round(edge, 5) for edge in insight["envelopes"].get(name, {}).values()]
            node = name.removeprefix("node/").removesuffix(ending)
            if np.any([middle, *edges]):
                found.append((-np.ptp([middle, *edges]), _curve(node, title, axis, middle, edges)))
    return _multiples([chart for _, chart in sorted(found, key=lambda entry: entry[0])], "nodes")


def _flows(insight: PlanData, axis: charts.Axis) -> list[Html]:
    """What enters each branch and each pipe at its first end, by the planner's own model. The largest come first."""
    parts = []
    for kind, label, title in (("branch/", "branches", "Power (MW)"), ("pipe/", "pipes", "Gas (kg/s)")):
        flows = {name: np.round(row, 4) for name, row in insight["flows"].items() if name.startswith(kind)}
        largest = sorted(flows, key=lambda name: -np.abs(flows[name]).max())
        found = []
        for name in largest[:_MOST_FLOWS]:
            edges = [np.round(edge, 4) for edge in insight["envelopes"][name].values()]
            found.append(_curve(name.rpartition("/")[0].replace("/", " ", 1), title, axis, flows[name], edges))
        parts += _multiples(found, label)
    meaning = "A negative flow runs towards the first end. The largest are drawn, and flows.csv has them all."
    return [note(meaning), *parts] if parts else []


def _prices(prices: Mapping[str, Sequence[float | None]], axis: charts.Axis) -> list[Html]:
    found = []
    for kind, title in (("bus/", "Power"), ("node/", "Gas")):
        own = np.ma.masked_invalid(np.array([row for name, row in prices.items() if name.startswith(kind)], float))
        if own.count():
            low, middle, high = (of(own, axis=0).filled(np.nan) for of in (np.ma.min, np.ma.median, np.ma.max))
            layers = [charts.band("Lowest to highest place", low, high, charts.LIGHT), charts.line("Median", middle)]
            found.append(charts.Chart(title, "Price per MWh", axis, layers, include=charts.with_room([0, own.max()])))
    return [note(_PRICE_NOTE, "prices.csv has each bus and node."), charts.side_by_side(found)] if found else []


def _limits(binding: Sequence[PlanData], knots_s: Sequence[int]) -> list[Html]:
    if not binding:
        return [note("No limit binds.")]
    rows = []
    for limit in binding:
        knots = np.flatnonzero(limit["saving"])
        first, last = clock_time(knots_s[knots[0]]), clock_time(knots_s[knots[-1]])
        when = first if first == last else f"{first} to {last}"
        rows.append([limit["channel"], SIDES[limit["side"]], when, str(len(knots)), number(sum(limit["saving"]))])
    header = ["Limit on", "Side", "When", "Knots", "Saving per unit"]
    meaning = note(
        "What the day's cost would fall by if the limit were one of its own units wider all day: a MW, a bar, or for a",
        "fraction such as the HVF all of 1. It holds for small changes. The dearest for their size come first.",
    )
    shown, rest = rows[:_MOST_LIMITS], rows[_MOST_LIMITS:]
    more = [folded(f"{len(rest)} more", table(header, rest, text_columns=3))] if rest else []
    return [meaning, table(header, shown, text_columns=3), *more]
