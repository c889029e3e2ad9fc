"""Taps, capacitor banks and inverters: the VPO paper's (20) to (24)."""

import numpy as np

from dispatch.model.core.algebra import Expression
from dispatch.model.core.contribution import Feed
from dispatch.model.core.day import Control, Day
from dispatch.model.core.program import Program, channels, column
from dispatch.model.core.scales import factor_scale
from dispatch.model.grid.voltages import VoltVar
from hcng_base.arrays import Flags, Floats
from plant_models.devices.voltage_control import DAY_S, Wiring
from scenarios.schema.devices.voltage_control import VoltageControl

POSITION = "position"  # the variable's name
_SPARE_MOVES = 0.1  # too little for a whole move, but Ipopt needs room once the positions are fixed at the limit
_INVERTER_ROOM = 1e-3  # of a site's rating: keeps the range open where it has no output, or its full one


def add_voltage_control(program: Program, day: Day, curtail: Control) -> VoltVar:
    """What the devices do to the grid, for whole positions n.

        a tap raises its bus's voltage by n step_pu
        a bank gives n step_mvar V², with V in pu

    A DC model has no voltages, so there the devices keep the case's own values.
    """
    control = day.case.voltage_control
    if not control:
        return VoltVar()
    position = Expression.of(np.floor(day.at_knots(device.position for device in control.stepped) + 0.5))
    given_mvar = day.at_knots(inverter.reactive_mvar for inverter in control.inverters)
    reactive = Control.unresponsive(Expression.of(given_mvar))
    raised_pu = shunt_mvar = None
    feeds = []
    if day.settings.power_flow == "ac":
        wiring = Wiring.of(day.case)
        buses = len(day.case.network.buses)
        taps = len(control.tap_changers)
        if control.stepped:
            position = _add_positions(program, day, control)
        if control.tap_changers:
            raised_pu = (position[:taps] * column(control.tap_changers, "step_pu")).at(wiring.tap_bus, buses)
        if control.capacitors:
            shunt_mvar = (position[taps:] * column(control.capacitors, "step_mvar")).at(wiring.capacitor_bus, buses)
        if control.inverters:
            reactive = _add_inverters(program, day, control, curtail)
            no_power = Control.unresponsive(Expression.of(np.zeros(reactive.schedule.shape)))
            feeds = [Feed([day.case.renewables[site].bus for site in wiring.inverter_site], no_power, reactive)]
    controls = {"position": Control.unresponsive(position), "inverter_mvar": reactive}
    return VoltVar(controls, raised_pu, shunt_mvar, feeds)


def counted_moves(knots_s: Floats) -> Flags:
    """For each 24 hours (rows), whether the move from each knot to the next counts in them.

    The last column is the move back to the first knot, which a repeated day begins with.
    """
    begins_s = np.arange(0, knots_s[-1], DAY_S)[:, None]
    return np.hstack([(knots_s[1:] > begins_s) & (knots_s[:-1] < begins_s + DAY_S), begins_s == 0])


def _add_positions(program: Program, day: Day, control: VoltageControl) -> Expression:
    """(21), for banks as for taps. Positions n are decided before the day, so all paths share them.

        n_min ≤ n ≤ n_max,   n whole
        n_k+1 - n_k = up_k - down_k,   up, down ≥ 0
        Σ (up + down) ≤ max_moves_per_day, in each 24 hours

    The knot after the last is the first.
    """
    devices = control.stepped
    knots = len(day.knots)
    low, high = np.array([device.span for device in devices]).T[:, :, None]
    start = np.clip(0, low, high)
    position = program.variable(POSITION, (len(devices), knots), scale=1, start=start, low=low, high=high, whole=True)
    change = position[:, np.roll(day.knots, -1)] - position
    span = np.maximum(high - low, 1)
    program.prefer_small(change / (10 * span))
    program.prefer_small(position / (100 * span))

    rows = [row for row, device in enumerate(devices) if device.max_moves_per_day is not None]
    if rows:
        up = program.variable("moves up", (len(rows), knots), scale=1, low=0)
        down = program.variable("moves down", (len(rows), knots), scale=1, low=0)
        program.require_zero(change[rows] - up + down, scale=1)
        names = [f"{control.stepped_kinds[row]}/{devices[row].name}/moves" for row in rows]
        most = column(devices, "max_moves_per_day")[rows]
        for counted in counted_moves(day.outlook.knots_s):
            moves = sum(((up + down)[:, k : k + 1] for k in np.flatnonzero(counted)), Expression.of(-_SPARE_MOVES))
            last_knot = np.flatnonzero(counted[:-1])[-1:] + 1
            program.limit(names, moves, high=most, scale=10, knots=last_knot)
    return position


def _add_inverters(program: Program, day: Day, control: VoltageControl, curtail: Control) -> Control:
    """(22) in both directions, and the inverter's rating, on each path.

        |Q| ≤ mvar_per_mw P,   P² + Q² ≤ S²

    Q is in Mvar, and affine in the error with a factor of either sign. P is the output in MW that the site has on
    that path, and S is `rating_mva`.
    """
    inverters = control.inverters
    outlook = day.outlook
    sites = Wiring.of(day.case).inverter_site
    rating_mw = outlook.rating_mw[sites, None]
    rating_mva = column(inverters, "rating_mva")
    mvar_per_mw = column(inverters, "mvar_per_mw")
    able = (outlook.forecast_mw[sites] > 0) & (mvar_per_mw > 0)
    most = np.where(able, np.inf, 0)
    steepest = np.where(able & day.uncertain, np.inf, 0)
    usual_factor = factor_scale(day, rating_mw)
    reactive = Control(
        program.variable("inverter", able.shape, scale=rating_mw, low=-most, high=most),
        program.variable("inverter factor", able.shape, scale=usual_factor, low=-steepest, high=steepest),
    )
    names = channels("inverter", inverters, "reactive_mvar")
    for path in day.paths:
        knots = path.knots
        power_mw = (outlook.forecast_mw + outlook.spread(path.error_mw) - curtail.on(path))[sites][:, knots]
        mvar = reactive.on(path)[:, knots]
        room_mvar = (power_mw + _INVERTER_ROOM * rating_mw) * mvar_per_mw
        apparent_mva = (power_mw**2 + mvar**2) / np.fmax(rating_mva, rating_mw)
        most_mva = rating_mva * (1 + _INVERTER_ROOM**2)
        for values, bound in ((mvar - room_mvar, 0), (-mvar - room_mvar, 0), (apparent_mva, most_mva)):
            high = np.where(able[:, knots], bound, np.nan)
            program.limit(names, values, high=high, scale=rating_mw, knots=knots, path=path.name, physical=True)
    program.prefer_small(reactive.schedule / (30 * rating_mw))
    program.prefer_small(reactive.factor * (day.high_mw - day.low_mw) / (30 * rating_mw))
    return reactive
