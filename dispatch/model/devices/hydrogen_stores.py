"""The level of each station's hydrogen store."""

import numpy as np
from scipy.special import exprel

from dispatch.model.core.algebra import Expression, stack
from dispatch.model.core.day import Control, Day
from dispatch.model.core.program import Program, channels, column
from dispatch.model.devices.stations import Injection, Outlets
from plant_models.devices.blending import self_discharge_per_s
from plant_models.gas.properties import H2_MJ_KG


def add_hydrogen_stores(program: Program, day: Day, power: Control, inject: Injection) -> Expression:
    """Liu's (3a) to (3d), with the self-discharge of Qiu's (44). Returns the nominal level in kg.

    A store remembers. Its net response changes sign over the day, so the worst error is not one held at an edge of
    the band, but one that follows that sign. The level is kept within range on the two envelopes that this gives.
    """
    stations, outlets = day.case.stations, Outlets.of(day.case)
    stored_kg_mj = column(stations, "efficiency") * column(stations, "charge_efficiency") / H2_MJ_KG
    drawn = 1 / column(stations, "discharge_efficiency")
    most_kg_s = column(stations, "inject_max_kg_s") + column(stations, "methanation_max_kg_s", 0.0)
    fastest_kg_s = np.maximum(stored_kg_mj * column(stations, "p_max_mw"), drawn * most_kg_s)
    leaving = (table.at(outlets.station, len(stations)) for table in inject)
    net = Control(*(stored_kg_mj * made - drawn * sent for made, sent in zip(power, leaving, strict=True)))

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
    for name, along_mw, against_mw, spared_kg_s, low, high in (
        ("fullest", day.high_mw, day.low_mw, inject.less_kg_s, None, high_kg),
        ("emptiest", day.low_mw, day.high_mw, -inject.more_kg_s, low_kg, None),
    ):
        rate_kg_s = net.schedule + filling * along_mw - emptying * against_mw + drawn * spared_kg_s
        envelope_kg = _integrate(program, day, name, rate_kg_s)
        # Between knots the level is a parabola, which stays within the hull of its ends and this point.
        slope_kg_s = rate_kg_s - envelope_kg * self_discharge_per_s(stations)[:, None]
        apex_kg = (envelope_kg + slope_kg_s * (day.period_s / 2))[:, :-1]
        values = stack([apex_kg, envelope_kg[:, -1:]], axis=1)
        program.limit(names, values, low=low, high=high, scale=most_kg, knots=day.knots, path=f"at its {name}")
    return level_kg


def _integrate(program: Program, day: Day, name: str, rate_kg_s: Expression) -> Expression:
    """dS/dt = rate - λ S, exactly for a rate that is linear between knots. Without losses, the trapezoid rule."""
    stations = day.case.stations
    initial_kg, most_kg = column(stations, "store_initial_kg"), column(stations, "store_max_kg")
    later_kg = program.variable(f"store {name}", (len(stations), len(day.knots) - 1), scale=most_kg, start=initial_kg)
    level_kg = stack([initial_kg, later_kg], axis=1)
    decay = self_discharge_per_s(stations)[:, None] * day.period_s
    late = np.where(decay > 1e-6, (1 - exprel(-decay)) / np.maximum(decay, 1e-6), 0.5)
    gain_kg = (rate_kg_s[:, 1:] * late + rate_kg_s[:, :-1] * (exprel(-decay) - late)) * day.period_s
    program.require_zero(later_kg - level_kg[:, :-1] * np.exp(-decay) - gain_kg, scale=most_kg)
    return level_kg
