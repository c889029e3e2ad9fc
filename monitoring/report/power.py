"""The sections on the grid: its balance, which units ran, and its limits."""

from itertools import cycle

import numpy as np

from monitoring.frames import UNSERVED_POWER
from monitoring.report.charts import (
    ALARM,
    DARK,
    LIGHT,
    MID,
    PALE,
    PLANNED,
    Chart,
    line,
    side_by_side,
    small_multiples,
    stacked,
)
from monitoring.report.limit_charts import nearest_charts, nearest_first, selection
from monitoring.report.markup import Html, folded, note, table
from monitoring.report.page import Section
from monitoring.report.run import DRAWN, FED, Run, total
from monitoring.report.wording import count, duration, number
from plant_models.channels import Channel
from scenarios.schema.registry import KINDS

_LOAD, _LOSSES = (Channel("system", "grid", f"{what}_mw") for what in ("load", "losses"))
_RENEWABLES, _AVAILABLE = total("renewable", "power_mw"), total("renewable", "available_mw")
_FORECAST = Channel("system", "renewables", "forecast_mw")
_SUPPLY_COLOURS = (MID, LIGHT, DARK, PLANNED)
_MOST_CHARTS, _MOST_UNITS = 3, 12


def _terminal_totals(run: Run) -> tuple[dict[str, Channel], dict[str, Channel]]:
    """By their names on the page: the totals that feed the grid, and those that draw from it."""
    supplies, demands = {}, {}
    for kind in KINDS:
        if kind.terminal and run.every(kind.name, "power_mw"):
            feeds, draws = kind.terminal.feeds, kind.terminal.draws
            if feeds:
                supplies[feeds] = total(kind.name, FED if draws else "power_mw")
            if draws:
                demands[draws] = total(kind.name, DRAWN if feeds else "power_mw")
    return supplies, demands


def balance_section(run: Run) -> Section:
    """Who supplied the grid and who drew from it, and the renewables against their forecast."""
    curves = run.curves
    if _LOAD not in curves:
        return Section("Power balance", [])
    supplies, demands = _terminal_totals(run)
    layers = [
        stacked(name.capitalize(), curves.mean(supply), colour)
        for (name, supply), colour in zip(supplies.items(), cycle(_SUPPLY_COLOURS))
    ]
    if _curtailed_mwh(run):
        layers.append(stacked("Curtailed", curves.mean(_AVAILABLE) - curves.mean(_RENEWABLES), PALE))
    if _unserved_mwh(run):
        layers.append(stacked("Unserved", np.sum([curves.mean(part) for part in UNSERVED_POWER], axis=0), ALARM))
    load_mw = curves.mean(_LOAD) + curves.mean(_LOSSES)
    layers.append(line("Load and losses", load_mw))
    if demands:
        drawn_mw = sum(map(curves.mean, demands.values()))
        layers.append(line(f"With {' and '.join(demands)}", load_mw + drawn_mw, dash="dot"))
    charts = [Chart("Supply and demand", "Power (MW)", run.axis, layers)]
    if _AVAILABLE in curves:
        output = [
            stacked("Delivered", curves.mean(_RENEWABLES), LIGHT),
            line("Available", curves[_AVAILABLE]),
            line("Forecast", curves[_FORECAST], PLANNED, "dash"),
        ]
        charts.append(Chart("Renewables", "Power (MW)", run.axis, output))
    return Section("Power balance", [_energies(run, supplies, demands), side_by_side(charts)])


def _unserved_mwh(run: Run) -> float:
    return round(sum(map(run.energy_mwh, UNSERVED_POWER)), 4)


def _curtailed_mwh(run: Run) -> float:
    return round(run.energy_mwh(_AVAILABLE) - run.energy_mwh(_RENEWABLES), 3) if _AVAILABLE in run.curves else 0


def _energies(run: Run, supplies: dict[str, Channel], demands: dict[str, Channel]) -> Html:
    def listed(parts: dict[str, Channel]) -> str:
        return ", ".join(f"{name} {number(run.energy_mwh(c), 'MWh')}" for name, c in parts.items() if c in run.curves)

    within_load = listed(
        {
            reading.part_of_load: total(kind.name, reading.quantity)
            for kind in KINDS
            for reading in kind.readings
            if reading.part_of_load
        }
    )
    curtailed_mwh = _curtailed_mwh(run)
    unserved_mwh = _unserved_mwh(run)
    return note(
        f"Supplied: {listed(supplies)}.",
        f"Used: {listed({'load': _LOAD, **demands, 'losses': _LOSSES})}.",
        f"The load includes {within_load}." if within_load else "",
        f"Curtailed: {number(curtailed_mwh, 'MWh')}." if curtailed_mwh else "",
        f"Unserved: {number(unserved_mwh, 'MWh')}." if unserved_mwh else "",
    )


def commitment_section(run: Run) -> Section:
    """When each committable unit ran."""
    if not (states := run.every("unit", "on")):
        return Section("Starts and stops", [])
    curves = run.curves
    starts = {on: round(curves.extremes(on._replace(quantity="starts"))[1]) for on in states}
    switched = [on for on in states if np.ptp(curves.extremes(on)) > 0]
    charts = [
        Chart(
            f"Unit {on.element}", "On", run.axis, [stacked("On", curves[on], MID)], count(starts[on], "start"), [0, 1]
        )
        for on in sorted(switched, key=lambda on: -starts[on])[:_MOST_UNITS]
    ]
    lead = note(
        f"Of {count(len(states), 'committable unit')}, {len(switched):,} started or stopped.",
        "At 1 a unit runs, at 0 it is off, and in between it is starting or stopping.",
        f"Charted: the {_MOST_UNITS} with the most starts." if len(switched) > _MOST_UNITS else "",
    )
    rows = ([on.element, f"{starts[on]:,}", duration(round(curves.sum(on) * run.info.step_s))] for on in states)
    listed = folded(f"Table of {count(len(states), 'unit')}", table(["Unit", "Starts", "Time on"], rows))
    return Section("Starts and stops", [lead, *([small_multiples(charts)] if charts else []), listed])


def grid_section(run: Run) -> Section:
    """The branches and buses that came nearest to their limits."""
    content: list[str] = []
    selections = []
    loadings = {channel.element: channel for channel in run.every("branch", "loading_percent")}
    branches = [loadings.get(flow.element, flow) for flow in run.every("branch", "flow_mva")]
    for judged in (branches, run.every("bus", "vm_pu")):
        if ranked := nearest_first(run, judged, relative=True):
            content += nearest_charts(run, ranked, _MOST_CHARTS)
            selections.append(selection(run, ranked, _MOST_CHARTS))
    return Section("Branches and voltages", [note(*selections), *content] if content else [])
