"""Units, electrolysers, converters and curtailment: schedules, affine factors, ranges, ramps and costs."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np

from dispatch.model.algebra import Table, stack
from dispatch.model.commitment import Commitment
from dispatch.model.day import Control, Day, prefer_steady
from dispatch.model.program import Program, channels, column
from hcng_base.arrays import Flags, Floats
from scenarios.schema.power import Flexible

_ROOM_MW = 1e-3  # keeps a range open where a site has no output left to curtail
_ALWAYS_ON = Commitment(np.ones((1, 1)), np.zeros((1, 1)))


def add_units(program: Program, day: Day, live: Flags, commitment: Commitment) -> Control:
    """Liu's (2c), (2d), (5a), (5b) and the first term of (1). A gas-fired unit's fuel is paid for at the sources."""
    units, who = day.case.units, day.settings.participants
    takes_part = (who == "everyone") | (who == "other-units") & np.isnan(column(units, "efficiency"))
    power = _add_flexible(program, day, "unit", units, live, takes_part & day.units_on, -1, commitment)
    per_mwh = column(units, "cost_per_mwh") + column(units, "cost_per_mw2h") * power.schedule
    program.pay("units", (column(units, "cost_per_h") * live * commitment.on + per_mwh * power.schedule) * day.hours)
    day.pay_for_reserve(
        program, -power.factor, column(units, "reserve_up_per_mwh"), column(units, "reserve_down_per_mwh")
    )
    return power


def add_electrolysers(program: Program, day: Day, live: Flags) -> Control:
    """Liu's (3e) and (5c). Upward reserve is room to draw more."""
    stations, takes_part = day.case.stations, day.settings.participants in ("everyone", "electrolysers")
    power = _add_flexible(program, day, "station", stations, live, np.array(takes_part), 1, _ALWAYS_ON)
    prices = column(stations, "reserve_down_per_mwh"), column(stations, "reserve_up_per_mwh")
    day.pay_for_reserve(program, power.factor, *prices)
    return power


def add_converters(
    program: Program, day: Day, part: str, devices: Sequence[Flexible], live: Flags, may_answer: Flags, sign: int
) -> Control:
    """One part of the hubs, which makes power (`sign` -1) or draws it (1). Upward reserve is room to do more."""
    takes_part = may_answer & (day.settings.participants == "everyone")
    power = _add_flexible(program, day, "hub", devices, live, takes_part, sign, _ALWAYS_ON, part)
    prices = column(devices, "reserve_down_per_mwh"), column(devices, "reserve_up_per_mwh")
    day.pay_for_reserve(program, sign * power.factor, *prices[::sign])
    return power


def add_curtailment(program: Program, day: Day, live: Flags) -> Control:
    """On each path, a site gives up between nothing and all that it has."""
    sites, forecast_mw, settings = day.case.renewables, day.outlook.forecast_mw, day.settings
    rating_mw, takes_part = (
        column(sites, "rating_mw"),
        settings.participants == "everyone" and settings.curtailment_reserve,
    )
    curtail = Control(
        program.variable("curtail", forecast_mw.shape, scale=rating_mw, low=forecast_mw * ~live, high=forecast_mw),
        day.factors(program, "curtail", live & takes_part, _factor_scale(day, rating_mw)),
    )
    for path in day.paths[1:]:
        available_mw = (forecast_mw + day.outlook.spread(path.error_mw))[:, path.knots]
        program.limit(
            channels("renewable", sites, "commanded_curtail_mw"),
            curtail.on(path)[:, path.knots],
            low=-_ROOM_MW,
            high=np.where(live[:, path.knots], available_mw + _ROOM_MW, np.inf),
            scale=rating_mw,
            knots=path.knots,
            path=path.name,
            physical=True,
        )
    program.pay("curtailment", curtail.schedule * (column(sites, "curtailment_per_mwh") * day.hours))
    program.prefer_small(curtail.schedule / (30 * rating_mw))
    return curtail


def share_the_error(program: Program, day: Day, units: Control, others: Sequence[Table]) -> None:
    """Liu's (6): the responses add up to the error."""
    knots = np.flatnonzero(day.uncertain)
    shares = stack([*others, -units.factor]).total()[:, knots]
    program.limit(["system/plan/share_of_error_covered"], shares, low=1, high=1, scale=1, knots=knots)


def as_commanded(power: Control, devices: Sequence[Flexible], cut_off: Any) -> Control:
    """A device that is cut off does nothing whatever it is told, and its command must still lie within its range."""
    idle_mw = np.clip(0, column(devices, "p_min_mw"), column(devices, "p_max_mw"))
    return power._replace(schedule=power.schedule + idle_mw * cut_off)


def _factor_scale(day: Day, size_mw: Floats) -> Floats:
    return np.minimum(size_mw / np.maximum(day.high_mw - day.low_mw, 1e-9), 1)


def power_scale_mw(day: Day, devices: Sequence[Flexible]) -> Floats:
    """A device's range, unless that is far beyond the grid's demand, as an external grid's is."""
    span_mw = np.maximum(column(devices, "p_max_mw"), -column(devices, "p_min_mw"))
    demand_mw = day.case.network.net.load.p_mw.abs().sum() if day.case.grid else 0.0
    return np.clip(span_mw, 1e-3, max(demand_mw, day.outlook.rating_mw.sum(), 1.0))


def dearest_per_mwh(day: Day) -> float:
    """The size of the highest price that a unit, a source or a site puts on a MWh."""
    units, sites = day.case.units, day.case.renewables
    slope = column(units, "cost_per_mwh") + 2 * column(units, "cost_per_mw2h") * power_scale_mw(day, units)
    power = slope + day.at_knots(unit.price_per_mwh for unit in units)
    gas = day.at_knots(source.price_per_mwh for source in day.case.gas.sources)
    return max(np.abs(prices).max(initial=1.0) for prices in (power, gas, column(sites, "curtailment_per_mwh")))


def _add_flexible(
    program: Program,
    day: Day,
    kind: str,
    devices: Sequence[Flexible],
    live: Flags,
    takes_part: Flags,
    sign: int,
    commitment: Commitment,
    part: str = "",
) -> Control:
    low_mw, high_mw, scale_mw = (
        column(devices, "p_min_mw") * live,
        column(devices, "p_max_mw") * live,
        power_scale_mw(day, devices),
    )
    start_mw = np.clip(0.4 * scale_mw, low_mw, high_mw)
    power = Control(
        program.variable(part or kind, live.shape, scale=scale_mw, start=start_mw),
        sign * day.factors(program, part or kind, live & takes_part & (high_mw > low_mw), _factor_scale(day, scale_mw)),
    )
    names = channels(kind, devices, f"commanded_{part or 'power'}_mw")
    least_mw, most_mw = low_mw * commitment.on, high_mw * commitment.on
    for path in day.paths:
        k, rising = path.knots, sign * path.error_mw.sum()  # an edge can only break the bound that it moves towards
        low, high = least_mw[:, k] if rising <= 0 else -np.inf, most_mw[:, k] if rising >= 0 else np.inf
        program.limit(names, power.on(path)[:, k], low=low, high=high, scale=scale_mw, knots=k, path=path.name)
    ramp_mw_min = column(devices, "ramp_mw_min")
    # A unit that starts or stops may always pass between zero and its least output within the period.
    faster = commitment.switching * np.fmax(column(devices, "p_min_mw") * 60 / day.period_s - ramp_mw_min, 0)
    ramps = channels(kind, devices, f"{part}_asked_ramp_mw_min".lstrip("_"))
    _limit_ramps(program, day, ramps, power, ramp_mw_min, faster, live, sign)
    on_gas = np.array([bool(getattr(device, "gas_node", None)) for device in devices], bool)
    prefer_steady(program, power.schedule[on_gas], 10 * scale_mw[on_gas])
    program.prefer_small(power.schedule[~on_gas] / (100 * scale_mw[~on_gas]))  # ties between knots slow the solver
    program.prefer_small(power.factor * (day.high_mw - day.low_mw) / (30 * scale_mw))
    return power


def _limit_ramps(
    program: Program,
    day: Day,
    names: list[str],
    power: Control,
    ramp_mw_min: Floats,
    faster: Any,
    live: Flags,
    sign: int,
) -> None:
    """d/dt (P + α s) = P' + α' s + α s', with s anywhere in the band and |s'| up to the band's slew.

    With responses and band linear between knots, its extremes lie at a period's ends, where α' s is at most the
    change of α over the period times the band's edge at the other end.
    """
    first, last, minutes = day.knots[:-1], day.knots[1:], day.period_s / 60
    limit = np.where(live[:, first] & live[:, last], ramp_mw_min, np.nan)
    scale, uncertain = np.nan_to_num(ramp_mw_min, nan=1.0), day.uncertain[first] | day.uncertain[last]
    scheduled = (power.schedule[:, last] - power.schedule[:, first]) / minutes
    calm = np.where(uncertain, np.nan, limit)
    program.limit(names, scheduled - faster, high=calm, scale=scale, knots=last, rarely_binds=True)
    program.limit(names, scheduled + faster, low=-calm, scale=scale, knots=last, rarely_binds=True)
    limit = np.where(uncertain, limit, np.nan)
    for (end, other), path in product([(first, last), (last, first)], day.paths[1:]):
        drift = scheduled + (power.factor[:, last] - power.factor[:, first]) * (path.error_mw[other] / minutes)
        swing = power.factor[:, end] * (sign * day.band.slew_mw_min[end]) - faster
        program.limit(names, drift + swing, high=limit, scale=scale, knots=end, path=path.name, rarely_binds=True)
        program.limit(names, drift - swing, low=-limit, scale=scale, knots=end, path=path.name, rarely_binds=True)
