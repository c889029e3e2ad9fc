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
    """Liu's (3a) to (3d), with the self-discharge of Qiu's (44). Returns the level on the forecast.

        dS/dt = η η_charge P / H - m / η_discharge - λ S
        S_min ≤ S ≤ S_max,   S at the last knot ≥ S_initial

    S is the level in kg, P the electrolyser's power in MW and η its efficiency, H hydrogen's heating value in MJ/kg,
    m what the station injects or methanates in kg/s, and λ the self-discharge in 1/s.

    A store remembers. Its net response changes sign over the day, so the worst error is not one held at an edge of
    the band, but one that follows that sign. The net factor is split as filling - emptying, both from zero up, and
    the level is kept within range on the two envelopes that this gives:

        fullest:   rate = schedule + filling s_high - emptying s_low
        emptiest:  rate = schedule + filling s_low - emptying s_high

    Each envelope also counts the departures of a mixing zone that take it further.
    """
    stations = day.case.stations
    stored_kg_mj = column(stations, "efficiency") * column(stations, "charge_efficiency") / H2_MJ_KG
    drawn_per_sent = 1 / column(stations, "discharge_efficiency")
    most_kg_s = column(stations, "inject_max_kg_s") + column(stations, "methanation_max_kg_s", 0.0)
    fastest_kg_s = np.maximum(stored_kg_mj * column(stations, "p_max_mw"), drawn_per_sent * most_kg_s)
    outlet_station = Outlets.of(day.case).station

    def net_kg_s(power_mw: Expression, sent_kg_s: Expression) -> Expression:
        return stored_kg_mj * power_mw - drawn_per_sent * sent_kg_s.at(outlet_station, len(stations))

    net = Control(net_kg_s(power.schedule, inject.schedule), net_kg_s(power.factor, inject.factor))
    scale = fastest_kg_s / np.maximum(day.high_mw - day.low_mw, 1e-3)
    filling = day.factors(program, "filling", scale > 0, scale)
    emptying = day.factors(program, "emptying", scale > 0, scale)
    knots = np.flatnonzero(day.uncertain)
    program.require_zero((filling - emptying - net.factor)[:, knots], scale=scale[:, knots])
    program.prefer_small((filling + emptying) / (30 * scale))

    level_kg = _integrate(program, day, "level", net.schedule)
    initial_kg = column(stations, "store_initial_kg")
    most_kg = column(stations, "store_max_kg")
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
        rate_kg_s = net.schedule + filling * along_mw - emptying * against_mw + drawn_per_sent * spared_kg_s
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
    initial_kg = column(stations, "store_initial_kg")
    most_kg = column(stations, "store_max_kg")
    later_kg = program.variable(f"store {name}", (len(stations), len(day.knots) - 1), scale=most_kg, start=initial_kg)
    level_kg = stack([initial_kg, later_kg], axis=1)
    decay = self_discharge_per_s(stations)[:, None] * day.period_s
    late = np.where(decay > 1e-6, (1 - exprel(-decay)) / np.maximum(decay, 1e-6), 0.5)
    gain_kg = (rate_kg_s[:, 1:] * late + rate_kg_s[:, :-1] * (exprel(-decay) - late)) * day.period_s
    program.require_zero(later_kg - level_kg[:, :-1] * np.exp(-decay) - gain_kg, scale=most_kg)
    return level_kg
