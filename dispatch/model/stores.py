"""Hydrogen stores and their injection into the gas network."""

import numpy as np

from dispatch.model.algebra import Table, stack
from dispatch.model.day import Control, Day, prefer_steady
from dispatch.model.program import Program, channels, column
from plant_models.gas.properties import H2_MJ_KG


def add_injection(program: Program, day: Day) -> Control:
    """Liu's (3g) and (7c), in kg/s. More is injected when there is more renewable output.

    Under a fixed HVF it is less instead: gas-fired units then burn less, and hydrogen must keep its share of the gas.
    """
    stations, settings = day.case.stations, day.settings
    most_kg_s = column(stations, "inject_max_kg_s")
    takes_part = np.full(most_kg_s.shape, settings.participants == "everyone" and settings.fixed_hvf != 0)
    sign = 1 if settings.fixed_hvf is None else -1
    inject = Control(
        program.variable("inject", (len(stations), len(day.knots)), scale=most_kg_s, low=0),
        sign * day.factors(program, "inject", takes_part, most_kg_s / np.maximum(day.high_mw - day.low_mw, 1e-3)),
    )
    names = channels("station", stations, "commanded_inject_kg_s")
    for path in day.paths:
        values = inject.on(path)[:, path.knots]
        program.limit(names, values, low=0, high=most_kg_s, scale=most_kg_s, knots=path.knots, path=path.name)
    prefer_steady(program, inject.schedule, 3 * most_kg_s)
    prefer_steady(program, inject.factor * (day.high_mw - day.low_mw), 3 * most_kg_s)
    return inject


def add_stores(program: Program, day: Day, power: Control, inject: Control) -> Table:
    """Liu's (3a) to (3d). Returns the nominal level in kg.

    A store remembers. Its net response changes sign over the day, so the worst error is not one held at an edge of
    the band, but one that follows that sign. The level is kept within range on the two envelopes that this gives.
    """
    stations = day.case.stations
    stored_kg_mj = column(stations, "efficiency") * column(stations, "charge_efficiency") / H2_MJ_KG
    drawn = 1 / column(stations, "discharge_efficiency")
    fastest_kg_s = np.maximum(stored_kg_mj * column(stations, "p_max_mw"), drawn * column(stations, "inject_max_kg_s"))
    net = Control(*(stored_kg_mj * made - drawn * sent for made, sent in zip(power, inject, strict=True)))

    scale = fastest_kg_s / np.maximum(day.high_mw - day.low_mw, 1e-3)
    filling, emptying = (day.factors(program, name, scale > 0, scale) for name in ("filling", "emptying"))
    knots = np.flatnonzero(day.uncertain)
    program.require_zero((filling - emptying - net.factor)[:, knots], scale=scale[:, knots])
    program.prefer_small((filling + emptying) / (30 * scale))

    level_kg = _integrate(program, day, "level", net.schedule)
    initial_kg, most_kg = column(stations, "store_initial_kg"), column(stations, "store_max_kg")
    names = channels("station", stations, "store_kg")
    program.limit(
        names,
        level_kg[:, -1:],
        low=initial_kg,
        scale=most_kg,
        knots=day.knots[-1:],
        path="to end the day as full as it began",
    )
    program.prefer_small(30 * (level_kg[:, -1:] - initial_kg) / most_kg)  # so that the plan can be repeated
    step_kg = day.case.time.step_s * fastest_kg_s  # the plant sums over steps where the plan integrates
    high_kg = np.maximum(most_kg - step_kg, initial_kg)
    low_kg = np.minimum(column(stations, "store_min_kg") + step_kg, initial_kg)
    for name, along_mw, against_mw, low, high in (
        ("fullest", day.high_mw, day.low_mw, None, high_kg),
        ("emptiest", day.low_mw, day.high_mw, low_kg, None),
    ):
        rate_kg_s = net.schedule + filling * along_mw - emptying * against_mw
        envelope_kg = _integrate(program, day, name, rate_kg_s)
        # Between knots the level is a parabola, which stays within the hull of its ends and this point.
        apex_kg = (envelope_kg + rate_kg_s * (day.period_s / 2))[:, :-1]
        values = stack([apex_kg, envelope_kg[:, -1:]], axis=1)
        program.limit(names, values, low=low, high=high, scale=most_kg, knots=day.knots, path=f"at its {name}")
    return level_kg


def _integrate(program: Program, day: Day, name: str, rate_kg_s: Table) -> Table:
    stations = day.case.stations
    initial_kg, most_kg = column(stations, "store_initial_kg"), column(stations, "store_max_kg")
    later_kg = program.variable(f"store {name}", (len(stations), len(day.knots) - 1), scale=most_kg, start=initial_kg)
    level_kg = stack([initial_kg, later_kg], axis=1)
    gain_kg = (rate_kg_s[:, 1:] + rate_kg_s[:, :-1]) * (day.period_s / 2)
    program.require_zero(later_kg - level_kg[:, :-1] - gain_kg, scale=most_kg)
    return level_kg
