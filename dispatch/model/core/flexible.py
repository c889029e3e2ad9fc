"""Any device that follows a power set-point: its schedule, affine factor, range, ramp and reserves."""

from collections.abc import Sequence
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from dispatch.model.core.algebra import Expression
from dispatch.model.core.day import Control, Day, prefer_steady
from dispatch.model.core.program import Program, channels, column
from dispatch.model.core.scales import factor_scale, power_scale_mw
from hcng_base.arrays import Flags, Floats
from scenarios.schema.devices.flexible import Flexible

MAKES, DRAWS = -1, 1  # the sign of a device's factor: with more renewable output it makes less, or draws more


class OnOffStatus(NamedTuple):
    """A row for every device. Expressions while the commitment is being decided, and numbers once it is."""

    on: Expression | Floats  # at each knot
    switching: Expression | Floats  # in each period: 1 if the device starts or stops


_ALWAYS_ON = OnOffStatus(on=np.ones((1, 1)), switching=np.zeros((1, 1)))


def add_flexible(
    program: Program,
    day: Day,
    kind: str,
    devices: Sequence[Flexible],
    *,
    live: Flags,
    takes_part: Flags | bool,
    sign: int,
    status: OnOffStatus = _ALWAYS_ON,
    part: str = "",
) -> Control:
    """A power under the affine policy, within its range on every path and within its ramp: Liu's (2c), (2d) and (5).

        P(s) = P + α s,   sign × α ≥ 0
        u p_min ≤ P(s) ≤ u p_max

    P is the schedule and s the total forecast error, in MW. α is the factor, and u is 1 while the device is on.
    p_min may be negative. `sign` is `MAKES` if P is fed into the grid, and `DRAWS` if it is taken from it.
    Where a device is not `live` both bounds are zero, and α is zero unless it is live and `takes_part`.

    The limits are named `<kind>/<device>/commanded_power_mw` and `<kind>/<device>/asked_ramp_mw_min`. For one `part`
    of a larger device, those quantities are `commanded_<part>_mw` and `<part>_asked_ramp_mw_min`.
    """
    low_mw = column(devices, "p_min_mw") * live
    high_mw = column(devices, "p_max_mw") * live
    scale_mw = power_scale_mw(day, devices)
    start_mw = np.clip(0.4 * scale_mw, low_mw, high_mw)
    responds = live & takes_part & (high_mw > low_mw)
    power = Control(
        schedule=program.variable(part or kind, live.shape, scale=scale_mw, start=start_mw),
        factor=sign * day.factors(program, part or kind, responds, factor_scale(day, scale_mw)),
    )

    names = channels(kind, devices, f"commanded_{part or 'power'}_mw")
    least_mw = low_mw * status.on
    most_mw = high_mw * status.on
    for path in day.paths:
        knots = path.knots
        rising = sign * path.error_mw.sum()  # an edge can only break the bound that it moves towards
        low = least_mw[:, knots] if rising <= 0 else -np.inf
        high = most_mw[:, knots] if rising >= 0 else np.inf
        program.limit(names, power.on(path)[:, knots], low=low, high=high, scale=scale_mw, knots=knots, path=path.name)

    ramp_names = channels(kind, devices, f"{part}_asked_ramp_mw_min" if part else "asked_ramp_mw_min")
    _limit_ramps(program, day, ramp_names, devices, power, status, live, sign)

    on_gas = np.array([bool(getattr(device, "gas_node", None)) for device in devices], bool)
    prefer_steady(program, power.schedule[on_gas], 10 * scale_mw[on_gas])
    program.prefer_small(power.schedule[~on_gas] / (100 * scale_mw[~on_gas]))  # ties between knots slow the solver
    program.prefer_small(power.factor * (day.high_mw - day.low_mw) / (30 * scale_mw))
    return power


def pay_for_flexible_reserve(
    program: Program, day: Day, devices: Sequence[Flexible], power: Control, sign: int
) -> None:
    """Pay for the reserves of what `add_flexible` returned. Upward reserve is room to raise P, whatever the sign."""
    up_per_mwh = column(devices, "reserve_up_per_mwh")
    down_per_mwh = column(devices, "reserve_down_per_mwh")
    if sign == MAKES:
        day.pay_for_reserve(program, -power.factor, up_price=up_per_mwh, down_price=down_per_mwh)
    else:  # drawing more serves the grid as making less does
        day.pay_for_reserve(program, power.factor, up_price=down_per_mwh, down_price=up_per_mwh)


def as_commanded(power: Control, devices: Sequence[Flexible], cut_off: Expression | Floats | Flags) -> Control:
    """A device that is cut off does nothing whatever it is told, and its command must still lie within its range."""
    idle_mw = np.clip(0, column(devices, "p_min_mw"), column(devices, "p_max_mw"))
    return power._replace(schedule=power.schedule + idle_mw * cut_off)


def _limit_ramps(
    program: Program,
    day: Day,
    names: list[str],
    devices: Sequence[Flexible],
    power: Control,
    status: OnOffStatus,
    live: Flags,
    sign: int,
) -> None:
    """The ramp of P + α s, with s anywhere in the band and |ds/dt| up to the band's slew: Liu's (2d), extended.

        dP/dt + s dα/dt + |α| slew ≤ ramp up + allowance,   all in MW/min; Yan's (40)
        dP/dt + s dα/dt - |α| slew ≥ -ramp down - allowance                 Yan's (41)

    With responses and band linear between knots, the extremes lie at a period's ends, where s dα/dt is at most the
    change of α over the period times the band's edge at the other end. The allowance lets a device that starts or
    stops pass between zero and its least output within the period.
    """
    first, last = day.knots[:-1], day.knots[1:]
    minutes = day.period_s / 60
    uncertain = day.uncertain[first] | day.uncertain[last]
    scheduled = (power.schedule[:, last] - power.schedule[:, first]) / minutes
    rising, falling = (_Ramp.of(day, devices, key, status, live) for key in ("ramp_mw_min", "falling_mw_min"))

    high = np.where(uncertain, np.nan, rising.limit)
    low = np.where(uncertain, np.nan, -falling.limit)
    program.limit(names, scheduled - rising.allowance, high=high, scale=rising.scale, knots=last, rarely_binds=True)
    program.limit(names, scheduled + falling.allowance, low=low, scale=falling.scale, knots=last, rarely_binds=True)

    high = np.where(uncertain, rising.limit, np.nan)
    low = np.where(uncertain, -falling.limit, np.nan)
    for (end, other), path in product([(first, last), (last, first)], day.paths[1:]):
        drift = scheduled + (power.factor[:, last] - power.factor[:, first]) * (path.error_mw[other] / minutes)
        swing = power.factor[:, end] * (sign * day.band.slew_mw_min[end])
        limit = partial(program.limit, names, knots=end, path=path.name, rarely_binds=True)
        limit(drift + (swing - rising.allowance), high=high, scale=rising.scale)
        limit(drift - (swing - falling.allowance), low=low, scale=falling.scale)


class _Ramp(NamedTuple):
    """One direction's limit in each period, in MW/min; NaN where there is none."""

    limit: Floats
    allowance: Expression | Floats
    scale: Floats

    @classmethod
    def of(cls, day: Day, devices: Sequence[Flexible], key: str, status: OnOffStatus, live: Flags) -> "_Ramp":
        ramp_mw_min = column(devices, key)
        return cls(
            limit=np.where(live[:, :-1] & live[:, 1:], ramp_mw_min, np.nan),
            allowance=status.switching * np.fmax(column(devices, "p_min_mw") * 60 / day.period_s - ramp_mw_min, 0),
            scale=np.nan_to_num(ramp_mw_min, nan=1.0),
        )
