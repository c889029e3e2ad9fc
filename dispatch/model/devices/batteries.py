"""Grid batteries: a schedule that moves energy through the day, and a share of the response to the forecast error."""

import numpy as np

from dispatch.model.core.algebra import Expression, stack
from dispatch.model.core.contribution import Contribution, Feed
from dispatch.model.core.day import Control, Day
from dispatch.model.core.exclusion import forbid_simultaneous
from dispatch.model.core.flexible import MAKES, add_flexible, pay_for_flexible_reserve
from dispatch.model.core.program import Program, channels, column
from dispatch.model.grid.topology import Topology
from hcng_base.arrays import Flags
from scenarios.schema.devices.flexible import Flexible


def contribute(program: Program, day: Day) -> Contribution:
    """A battery's power, P + α s into the grid, has a range, a ramp and reserves as a unit's does."""
    batteries = day.case.batteries
    if not batteries:
        return Contribution()
    buses = [battery.bus for battery in batteries]
    live = Topology.of(day).energised(buses)
    devices = [Flexible(**{key: getattr(battery, key) for key in Flexible.model_fields}) for battery in batteries]
    takes_part = day.settings.participants == "everyone"
    power = add_flexible(program, day, "battery", devices, live=live, takes_part=takes_part, sign=MAKES)
    pay_for_flexible_reserve(program, day, devices, power, MAKES)

    fill_mw = _add_charging(program, day, power.schedule, live)
    level_mwh = _add_level(program, day, fill_mw, power)
    names = channels("battery", batteries, "level_mwh")
    return Contribution(
        controls={"battery_power_mw": power},
        buses=[Feed(buses, power)],
        error_shares=[-power.factor],
        expected={name: level_mwh[row] for row, name in enumerate(names)},
    )


def _add_charging(program: Program, day: Day, power_mw: Expression, live: Flags) -> Expression:
    """Split the schedule by its sign, and pay for wear. Returns how fast the level rises, in MW.

        P = discharge - charge,   both from zero up, and never both at once
        fill = η_c charge - discharge / η_d
        cost = Σ h wear (charge + discharge)
        P at the last knot = P at the first

    η_c and η_d are the efficiencies, and h is a knot's weight in hours. The equal ends let the day be repeated within
    the ramp, and make the plant's sum over steps agree with the plan's integral.
    """
    batteries = day.case.batteries
    size_mw = column(batteries, "p_max_mw")
    charge_mw = program.variable("grid battery charge", live.shape, scale=size_mw, low=0)
    discharge_mw = program.variable("grid battery discharge", live.shape, scale=size_mw, low=0)
    program.require_zero(discharge_mw - charge_mw - power_mw, scale=size_mw)
    forbid_simultaneous(program, day, charge_mw, discharge_mw)
    program.require_zero(((power_mw[:, :1] - power_mw[:, -1:]) / size_mw)[live[:, 0] | live[:, -1]], scale=1)
    program.pay("battery_wear", (charge_mw + discharge_mw) * (column(batteries, "wear_per_mwh") * day.hours))
    return charge_mw * column(batteries, "charge_efficiency") - discharge_mw / column(batteries, "discharge_efficiency")


def _add_level(program: Program, day: Day, fill_mw: Expression, power: Control) -> Expression:
    """Keep the level E within range for every course of the error in the band. Returns E on the forecast, in MWh.

        on the forecast:  dE/dt = fill,   and E ends the day where it began
        fullest:          dE/dt = fill - α s_high / η_d,   E ≤ capacity
        emptiest:         dE/dt = fill - α s_low / η_d,    E ≥ min

    α ≤ 0 is the factor and s_low ≤ 0 ≤ s_high are the band's edges in MW. A MW of response moves the level by at most
    1 / η_d, whether the battery is charging or discharging, so the two envelopes hold every course between them. They
    keep one plant step at full power away from the limits.
    """
    batteries = day.case.batteries
    starting_mwh = column(batteries, "starting_mwh")
    capacity_mwh = column(batteries, "capacity_mwh")
    level_mwh = _integrate(program, day, "level", fill_mw)
    program.limit(
        channels("battery", batteries, "gain_mwh"),
        level_mwh[:, -1:] - starting_mwh,
        low=0,
        high=0,
        scale=capacity_mwh,
        knots=day.knots[-1:],
        path="to end the day as full as it began",
    )

    step_mwh = column(batteries, "p_max_mw") * day.case.time.step_s / 3600
    high_mwh = np.maximum(capacity_mwh - step_mwh, starting_mwh)
    low_mwh = np.minimum(column(batteries, "min_mwh") + step_mwh, starting_mwh)
    for name, edge_mw, low, high in (("fullest", day.high_mw, None, high_mwh), ("emptiest", day.low_mw, low_mwh, None)):
        rate_mw = fill_mw - power.factor * (edge_mw / column(batteries, "discharge_efficiency"))
        envelope_mwh = _integrate(program, day, name, rate_mw)
        # Between knots the level is a parabola, which stays within the hull of its ends and this point.
        apex_mwh = (envelope_mwh + rate_mw * (day.period_s / 7200))[:, :-1]
        values = stack([apex_mwh, envelope_mwh[:, -1:]], axis=1)
        names = channels("battery", batteries, "level_mwh")
        program.limit(names, values, low=low, high=high, scale=capacity_mwh, knots=day.knots, path=f"at its {name}")
    return level_mwh


def _integrate(program: Program, day: Day, name: str, rate_mw: Expression) -> Expression:
    """E_k = E_k-1 + Δt (rate_k-1 + rate_k) / 2, from the starting level, with the period Δt in hours."""
    batteries = day.case.batteries
    starting_mwh = column(batteries, "starting_mwh")
    capacity_mwh = column(batteries, "capacity_mwh")
    shape = len(batteries), len(day.knots) - 1
    later_mwh = program.variable(f"grid battery {name}", shape, scale=capacity_mwh, start=starting_mwh)
    level_mwh = stack([starting_mwh, later_mwh], axis=1)
    gain_mwh = (rate_mw[:, 1:] + rate_mw[:, :-1]) * (day.period_s / 7200)
    program.require_zero(later_mwh - level_mwh[:, :-1] - gain_mwh, scale=capacity_mwh)
    return level_mwh
