"""The section on the forecast error: where it lay in the band, who answered it, and the reserves that they held."""

from itertools import cycle

import numpy as np

from monitoring.report.charts import (
    DARK,
    INK,
    LIGHT,
    MID,
    PALE,
    PLANNED,
    Chart,
    band,
    flagged,
    line,
    side_by_side,
    small_multiples,
    stacked,
)
from monitoring.report.limit_charts import beyond, reading
from monitoring.report.markup import Html, alarm, folded, note, table
from monitoring.report.page import Section
from monitoring.report.run import BAND_HIGH, BAND_LOW, ERROR, OUTSIDE_BAND, Run, total
from monitoring.report.wording import count, percent
from plant_models.channels import Channel
from scenarios.schema.declaration import Reserve
from scenarios.schema.registry import RESERVES

_COLOURS = (DARK, MID, LIGHT, INK, PALE, PLANNED)


def error_section(run: Run) -> Section:
    """Empty for a case without renewable sites."""
    curves = run.curves
    if not run.every("renewable", "available_mw"):
        return Section("Forecast error", [])
    error_mw = curves[ERROR]
    meaning = "The error is the renewables' available output less their forecast."
    error = line("Error", error_mw)
    if BAND_LOW not in curves:
        lead = note(meaning, "With no plan there is no band, and no reserve is held.")
        return Section("Forecast error", [lead, Chart("Forecast error", "Error (MW)", run.axis, [error]).html()])

    low_mw, high_mw = curves.floor(BAND_LOW), curves.ceiling(BAND_HIGH)
    outside = (curves.ceiling(OUTSIDE_BAND) > 0) & ((error_mw < low_mw) | (error_mw > high_mw))
    against_band = [band("Planned band", low_mw, high_mw), error, flagged("Outside the band", error_mw, outside)]
    answers = [
        stacked(reserve.holders, reserve.absorbs * curves.mean(response), colour)
        for (response, reserve), colour in zip(_holders(run).items(), cycle(_COLOURS))
        if reserve.absorbs
    ]
    charts = [
        Chart("Error against the band", "Error (MW)", run.axis, against_band),
        Chart("Who responded", "Error taken up (MW)", run.axis, [*answers, line("Error", curves.mean(ERROR))]),
    ]
    exits = round(curves.sum(OUTSIDE_BAND))
    where = f"left it in {count(exits, 'step')} ({percent(exits / run.steps)})" if exits else "stayed inside it"
    lead = note(meaning, f"The plan holds reserves for a band. The error {where}.")
    return Section("Error and reserves", [lead, side_by_side(charts), *_reserves(run)])


def _reserve_channels(response: Channel) -> tuple[Channel, Channel]:
    """The down and the up reserve held for a response."""
    down, up = (response.quantity.replace("response", f"reserve_{way}") for way in ("down", "up"))
    return response._replace(quantity=down), response._replace(quantity=up)


def _takes_part(run: Run, response: Channel) -> bool:
    extremes = [run.curves.extremes(channel) for channel in (response, *_reserve_channels(response))]
    return bool((np.abs(extremes) > 1e-3).any())


def _holders(run: Run) -> dict[Channel, Reserve]:
    """The total response of each kind of holder that takes part, those of power first."""
    declared = sorted(RESERVES.items(), key=lambda item: not item[1].absorbs)
    totals = {total(kind, reserve.response): reserve for (kind, _), reserve in declared}
    return {key: reserve for key, reserve in totals.items() if key in run.curves and _takes_part(run, key)}


def _reserves(run: Run) -> list[Html]:
    groups = _holders(run)
    holders = {
        response: reserve.part
        for group, reserve in groups.items()
        for response in run.every(group.kind, group.quantity)
        if _takes_part(run, response)
    }
    if not holders:
        return []
    header = ["Holder", "Most held down", "Most used down", "Most held up", "Most used up", "Exceeded"]
    exceeded = {violation.channel for violation in run.violations}
    rows = ([*_holder_row(run, c, part), alarm("yes") if c.name in exceeded else "no"] for c, part in holders.items())
    return [
        small_multiples([_reserve_chart(run, reserve.holders, response) for response, reserve in groups.items()]),
        folded(f"Table of {count(len(holders), 'reserve holder')}", table(header, rows)),
    ]


def _reserve_chart(run: Run, name: str, response: Channel) -> Chart:
    down, up = (run.curves.ceiling(channel) for channel in _reserve_channels(response))
    members, values = run.every(response.kind, response.quantity), run.curves[response]
    exceeded = flagged("A holder's reserve exceeded", values, np.any([beyond(run, c) for c in members], axis=0))
    layers = [band("Reserve held", -down, up), line("Response", values), exceeded]
    return Chart(name, f"Response ({response.unit})", run.axis, layers, "in total, from the schedule")


def _holder_row(run: Run, response: Channel, part: str | None) -> list[str]:
    held_down, held_up = (run.curves.extremes(channel)[1] for channel in _reserve_channels(response))
    low, high = run.curves.extremes(response)
    figures = (held_down, max(-low, 0), held_up, max(high, 0))
    name = f"{response.kind.capitalize()} {response.element}"
    return [f"{name}, {part}" if part else name, *(reading(response, it) for it in figures)]
