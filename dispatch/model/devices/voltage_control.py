"""Taps, capacitor banks and inverters, and the price of voltage deviation: the volt-pressure paper's (20) to (24)."""

import numpy as np

from dispatch.model.core.algebra import Expression
from dispatch.model.core.contribution import Feed
from dispatch.model.core.day import Control, Day
from dispatch.model.core.program import Program, channels, column
from dispatch.model.grid.voltages import VoltVar
from hcng_base.arrays import Flags, Floats
from plant_models.devices.voltage_control import DAY_S, Wiring
from scenarios.schema.devices.voltage_control import VoltageControl

POSITION = "position"  # the variable's name
_SPARE_MOVES = 0.1  # too little for a whole move, but Ipopt needs room once the positions are fixed at the limit
_INVERTER_ROOM = 1e-3  # of a site's rating: keeps the range open where it has no output, or its full one


def add_voltage_control(program: Program, day: Day, curtail: Control) -> VoltVar:
    """A DC model has no voltages, so there the devices keep the case's own values."""
    control = day.case.voltage_control
    if not control:
        return VoltVar()
    position = Expression.of(np.floor(day.at_knots(device.position for device in control.stepped) + 0.5))
    reactive = Control.unresponsive(
        Expression.of(day.at_knots(inverter.reactive_mvar for inverter in control.inverters))
    )
    wiring, buses, taps = Wiring.of(day.case), len(day.case.network.buses), len(control.tap_changers)
    raised_pu, shunt_mvar, feeds = None, None, []
    if day.settings.power_flow == "ac":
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
    return VoltVar(
        {"position": Control.unresponsive(position), "inverter_mvar": reactive}, raised_pu, shunt_mvar, feeds
    )


def counted_moves(knots_s: Floats) -> Flags:
    """For each 24 hours (rows), whether the move from each knot to the next counts in them.

    The last column is the move back to the first knot, which a repeated day begins with.
    """
    begins_s = np.arange(0, knots_s[-1], DAY_S)[:, None]
    return np.hstack([(knots_s[1:] > begins_s) & (knots_s[:-1] < begins_s + DAY_S), begins_s == 0])


def _add_positions(program: Program, day: Day, control: VoltageControl) -> Expression:
    """(21), for banks as for taps. Positions are decided before the day, so all paths share them."""
    devices, shape = control.stepped, (len(control.stepped), len(day.knots))
    low, high = np.array([device.span for device in devices]).T[:, :, None]
    position = program.variable(POSITION, shape, scale=1, start=np.clip(0, low, high), low=low, high=high, whole=True)
    change, span = position[:, np.roll(day.knots, -1)] - position, np.maximum(high - low, 1)
    program.prefer_small(change / (10 * span))
    program.prefer_small(position / (100 * span))
    if rows := [row for row, device in enumerate(devices) if device.max_moves_per_day is not None]:
        up, down = (program.variable(f"moves {way}", (len(rows), shape[1]), scale=1, low=0) for way in ("up", "down"))
        program.require_zero(change[rows] - up + down, scale=1)
        names = [f"{control.stepped_kinds[row]}/{devices[row].name}/moves" for row in rows]
        for counted in counted_moves(day.outlook.knots_s):
            knots = np.flatnonzero(counted)
            moves = sum(((up + down)[:, k : k + 1] for k in knots), Expression.of(-_SPARE_MOVES))
            most = column(devices, "max_moves_per_day")[rows]
            program.limit(names, moves, high=most, scale=10, knots=np.flatnonzero(counted[:-1])[-1:] + 1)
    return position


def _add_inverters(program: Program, day: Day, control: VoltageControl, curtail: Control) -> Control:
    """(22), in both directions, and P² + Q² ≤ S², with the output that each site has on each path."""
    inverters, sites, outlook = control.inverters, Wiring.of(day.case).inverter_site, day.outlook
    rating_mw, mvar_per_mw = outlook.rating_mw[sites, None], column(inverters, "mvar_per_mw")
    rating_mva = column(inverters, "rating_mva")
    able = (outlook.forecast_mw[sites] > 0) & (mvar_per_mw > 0)
    width_mw = day.high_mw - day.low_mw
    most, steepest = np.where(able, np.inf, 0), np.where(able & day.uncertain, np.inf, 0)
    factor_scale = np.minimum(rating_mw / np.maximum(width_mw, 1e-9), 1)
    reactive = Control(
        program.variable("inverter", able.shape, scale=rating_mw, low=-most, high=most),
        program.variable("inverter factor", able.shape, scale=factor_scale, low=-steepest, high=steepest),
    )
    names = channels("inverter", inverters, "reactive_mvar")
    for path in day.paths:
        k = path.knots
        power_mw = (outlook.forecast_mw + outlook.spread(path.error_mw) - curtail.on(path))[sites][:, k]
        mvar, room_mvar = reactive.on(path)[:, k], (power_mw + _INVERTER_ROOM * rating_mw) * mvar_per_mw
        apparent_mva = (power_mw**2 + mvar**2) / np.fmax(rating_mva, rating_mw)
        most_mva = rating_mva * (1 + _INVERTER_ROOM**2)
        for values, high in ((mvar - room_mvar, 0), (-mvar - room_mvar, 0), (apparent_mva, most_mva)):
            high = np.where(able[:, k], high, np.nan)
            program.limit(names, values, high=high, scale=rating_mw, knots=k, path=path.name, physical=True)
    program.prefer_small(reactive.schedule / (30 * rating_mw))
    program.prefer_small(reactive.factor * width_mw / (30 * rating_mw))
    return reactive
