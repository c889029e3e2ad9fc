"""Generating units: their output and what it costs."""

import numpy as np

from dispatch.model.core.day import Control, Day
from dispatch.model.core.flexible import MAKES, OnOffStatus, add_flexible, pay_for_flexible_reserve
from dispatch.model.core.program import Program, channels, column
from dispatch.model.core.scales import power_scale_mw
from hcng_base.arrays import Flags, Ints


def add_units(program: Program, day: Day, live: Flags, status: OnOffStatus) -> Control:
    """Each unit's output (Liu's (2c), (2d), (5a) and (5b), in `add_flexible`) and the first term of his (1):

        cost = Σ h (c₀ u + c₁ P + c₂ P²)

    P is the schedule in MW, u is 1 while the unit is on and live, and h is the knot's weight in hours. c₀, c₁ and c₂
    are `cost_per_h`, `cost_per_mwh` and `cost_per_mw2h`. A gas-fired unit's fuel is paid for at the sources.
    """
    units = day.case.units
    participants = day.settings.participants
    burns_no_gas = np.isnan(column(units, "efficiency"))
    may_respond = (participants == "everyone") | ((participants == "other-units") & burns_no_gas)
    fixed = fixed_outputs(day)
    takes_part = may_respond & day.units_on & ~fixed[:, None]
    power = add_flexible(program, day, "unit", units, live=live, takes_part=takes_part, sign=MAKES, status=status)
    _keep_given_output(program, day, power, live, np.flatnonzero(fixed))

    no_load_per_h = column(units, "cost_per_h") * live * status.on
    per_mwh = column(units, "cost_per_mwh") + column(units, "cost_per_mw2h") * power.schedule
    program.pay("units", (no_load_per_h + per_mwh * power.schedule) * day.hours)
    pay_for_flexible_reserve(program, day, units, power, MAKES)
    return power


def fixed_outputs(day: Day) -> Flags:
    """The kept generators that the grid file marks as not controllable. One that balances cannot keep its output."""
    case = day.case
    names = case.network.fixed_output if case.grid and case.grid.generators == "keep" else ()
    return np.array([unit.name in names and not unit.balancing for unit in case.units], bool)


def _keep_given_output(program: Program, day: Day, power: Control, live: Flags, rows: Ints) -> None:
    """P = clip(P_given, p_min, p_max) in MW, while the unit is live."""
    if not len(rows):
        return
    units = [day.case.units[row] for row in rows]
    given_mw = day.at_knots(unit.power_mw for unit in units)
    kept_mw = given_mw.clip(column(units, "p_min_mw"), column(units, "p_max_mw")) * live[rows]
    names = channels("unit", units, "commanded_power_mw")
    scale_mw = power_scale_mw(day, units)
    program.limit(
        names, power.schedule[rows], low=kept_mw, high=kept_mw, scale=scale_mw, knots=day.knots, physical=True
    )
