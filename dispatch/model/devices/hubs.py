"""Energy hubs: the VPO paper's (44) to (50), and the balances of power, heat and gas that its (51) stands for."""

from typing import NamedTuple

import numpy as np

from dispatch.model.core.algebra import Expression, stack
from dispatch.model.core.contribution import Contribution, Feed
from dispatch.model.core.day import NOMINAL, Control, Day, prefer_steady
from dispatch.model.core.exclusion import forbid_simultaneous
from dispatch.model.core.flexible import DRAWS, MAKES, add_flexible, as_commanded, pay_for_flexible_reserve
from dispatch.model.core.program import Program, channels, column
from dispatch.model.grid.topology import Topology
from hcng_base.arrays import Flags, Floats
from scenarios.schema.devices.flexible import Flexible
from scenarios.schema.devices.hubs import Hub, fitted


class _Flows(NamedTuple):
    """One kind of part: its set-points, and a row for every hub of the power that it makes or takes."""

    commanded: Control
    mw: Control


def contribute(program: Program, day: Day) -> Contribution:
    """Each hub's parts, and what the hub takes from the two networks, in MW.

        from the bus      = power demand + P_pump + battery's intake - P_chp
        from the gas node = P_chp / η_chp + furnace's heat / η_furnace

    P is electric power, and η an efficiency.
    """
    hubs = day.case.hubs
    if not hubs:
        return Contribution()
    buses = [hub.bus for hub in hubs]
    live = Topology.of(day).energised(buses)
    chp = _add_converter(program, day, "chp", live, MAKES)
    pump = _add_converter(program, day, "heat_pump", live, DRAWS)
    battery = _add_store(program, day, "battery", live)
    tank = _add_store(program, day, "heat_store", np.ones_like(live))  # it needs no power
    furnace = _balance_heat(program, day, chp.mw, pump.mw, tank.mw.schedule, live)

    taken_mw = day.at_knots(hub.power_demand_mw for hub in hubs) * live + battery.mw.schedule
    fed = Control(chp.mw.schedule - pump.mw.schedule - taken_mw, chp.mw.factor - pump.mw.factor)
    chp_efficiency = _each(hubs, "chp", "efficiency", 1.0)
    furnace_efficiency = _each(hubs, "furnace", "efficiency", 1.0)
    gas = Control(
        schedule=chp.mw.schedule / chp_efficiency + furnace.schedule / furnace_efficiency,
        factor=chp.mw.factor / chp_efficiency + furnace.factor / furnace_efficiency,
    )
    parts = {"chp": chp, "heat_pump": pump, "battery": battery, "heat_store": tank}
    return Contribution(
        controls={f"hub_{key}_mw": part.commanded for key, part in parts.items()},
        buses=[Feed(buses, fed)],
        nodes=[Feed([hub.gas_node for hub in hubs], gas)],
        error_shares=[-fed.factor],
    )


def _each(hubs: list[Hub], key: str, attribute: str, default: float = 0.0) -> Floats:
    """One attribute of a part, with `default` for the hubs that lack the part."""
    return np.array([[getattr(getattr(hub, key), attribute, default)] for hub in hubs])


def _add_converter(program: Program, day: Day, key: str, live: Flags, sign: int) -> _Flows:
    """The CHPs or the heat pumps: p_min ≤ P ≤ p_max of (47), with a ramp and reserves as in `add_flexible`.

    A converter answers the error only if its hub has another source of heat to make up for that.
    """
    hubs = day.case.hubs
    rows, parts = fitted(hubs, key)
    shared = set(Flexible.model_fields)
    devices = [
        Flexible(name=hubs[row].name, bus=hubs[row].bus, **part.model_dump(include=shared))
        for row, part in zip(rows, parts, strict=True)
    ]
    backed = np.array([bool(hub.furnace or (hub.chp and hub.heat_pump)) for hub in hubs])[rows, None]
    takes_part = backed & (day.settings.participants == "everyone")
    power = add_flexible(program, day, "hub", devices, live=live[rows], takes_part=takes_part, sign=sign, part=key)
    pay_for_flexible_reserve(program, day, devices, power, sign)
    by_hub = Control(power.schedule.at(rows, len(hubs)), power.factor.at(rows, len(hubs)))
    return _Flows(as_commanded(power, devices, ~live[rows]), by_hub)


def _add_store(program: Program, day: Day, key: str, live: Flags) -> _Flows:
    """The batteries or the heat stores: (48) to (50).

        fill = η_charge charge - discharge / η_discharge,   0 ≤ charge, discharge ≤ p_max, never both at once
        E_k = E_k-1 + Δt (fill_k-1 + fill_k) / 2
        E_min ≤ E ≤ E_max,   E at the last knot = E_initial

    Powers are in MW, the level E in MWh, and the period Δt in hours. E keeps one plant step at full power away from
    its limits. The set-point is `fill`, so the level is exact where that changes sign.
    """
    rows, stores = fitted(day.case.hubs, key)
    owners = [day.case.hubs[row] for row in rows]
    live = live[rows]
    size_mw = column(stores, "p_max_mw")
    charge_mw = program.variable(f"{key} charge", live.shape, scale=size_mw, low=0, high=size_mw * live)
    discharge_mw = program.variable(f"{key} discharge", live.shape, scale=size_mw, low=0, high=size_mw * live)
    forbid_simultaneous(program, day, charge_mw, discharge_mw)
    fill_mw = charge_mw * column(stores, "charge_efficiency") - discharge_mw / column(stores, "discharge_efficiency")
    prefer_steady(program, fill_mw, 30 * size_mw)
    # The plant sums over steps where the plan integrates. With equal ends the two agree over the day.
    program.require_zero((fill_mw[:, :1] - fill_mw[:, -1:])[live[:, 0] | live[:, -1]], scale=size_mw.max(initial=1e-9))

    initial_mwh = column(stores, "initial_mwh")
    most_mwh = column(stores, "max_mwh")
    hours = day.period_s / 3600
    later_mwh = program.variable(f"{key} level", (len(rows), len(day.knots) - 1), scale=most_mwh, start=initial_mwh)
    before_mwh = stack([initial_mwh, later_mwh[:, :-1]], axis=1)
    program.require_zero(later_mwh - before_mwh - (fill_mw[:, 1:] + fill_mw[:, :-1]) * (hours / 2), scale=most_mwh)
    step_mwh = size_mw * day.case.time.step_s / 3600
    program.limit(  # between knots the level is a parabola, which stays within the hull of its ends and this point
        channels("hub", owners, f"{key}_level_mwh"),
        before_mwh + fill_mw[:, :-1] * (hours / 2),
        low=np.minimum(column(stores, "min_mwh") + step_mwh, initial_mwh),
        high=np.maximum(most_mwh - step_mwh, initial_mwh),
        scale=most_mwh,
        knots=day.knots[:-1],
    )
    program.limit(
        channels("hub", owners, f"{key}_gain_mwh"),
        later_mwh[:, -1:] - initial_mwh,
        low=0,
        high=0,
        scale=most_mwh,
        knots=day.knots[-1:],
        path="to end the day as full as it began",
    )
    intake_mw = (charge_mw - discharge_mw).at(rows, len(day.case.hubs))
    return _Flows(Control.unresponsive(fill_mw), Control.unresponsive(intake_mw))


def _balance_heat(
    program: Program, day: Day, chp: Control, pump: Control, stored_mw: Expression, live: Flags
) -> Control:
    """Each hub's balance of heat in MW, whatever the error. Returns the furnaces' heat.

        r P_chp + COP P_pump + furnace = demand + stored + vent
        0 ≤ furnace ≤ heat_max,   0 ≤ vent ≤ r P_chp,   never both at once

    r and COP are the heat for each MW of power. The furnace makes up for the converters' response to the error, and
    without a furnace their two responses must cancel. Only a CHP's heat may be vented, or it would pay to run a pump
    for nothing while output is curtailed at a price.
    """
    hubs = day.case.hubs
    chp_ratio = _each(hubs, "chp", "heat_per_mw")
    cop = _each(hubs, "heat_pump", "heat_per_mw")
    chp_most_mw = chp_ratio * _each(hubs, "chp", "p_max_mw")
    pump_most_mw = cop * _each(hubs, "heat_pump", "p_max_mw")
    furnace_most_mw = _each(hubs, "furnace", "heat_max_mw")
    size_mw = np.maximum(np.maximum(chp_most_mw, pump_most_mw), furnace_most_mw).clip(1e-6)
    has_furnace = furnace_most_mw > 0
    can_vent = (chp_most_mw > 0) & live

    furnace_mw = program.variable("furnace", live.shape, scale=size_mw, low=0, high=np.where(has_furnace, np.inf, 0))
    vent_mw = program.variable("vent", live.shape, scale=size_mw, low=0, high=np.where(can_vent, np.inf, 0))
    forbid_simultaneous(program, day, furnace_mw, vent_mw)
    made = Control(chp_ratio * chp.schedule + cop * pump.schedule, chp_ratio * chp.factor + cop * pump.factor)
    demand_mw = day.at_knots(hub.heat_demand_mw for hub in hubs)
    surplus_mw = made.schedule + furnace_mw - stored_mw - vent_mw - demand_mw
    heated = np.array([hub.makes_heat for hub in hubs])
    program.require_zero(surplus_mw[heated], scale=size_mw[heated])
    program.limit(
        channels("hub", hubs, "vented_heat_mw"),
        vent_mw - chp_ratio * chp.schedule,
        high=np.where(can_vent, 0, np.nan),
        scale=size_mw,
        knots=day.knots,
        path="beyond the heat of its CHP",
    )
    responding = day.uncertain & (day.settings.participants == "everyone")
    must_cancel = ~has_furnace & can_vent & (cop > 0) & responding
    program.require_zero((made.factor * (day.high_mw - day.low_mw) / size_mw)[must_cancel], scale=1)

    furnace = Control(furnace_mw, -made.factor * has_furnace)
    for path in day.paths:
        program.limit(
            channels("hub", hubs, "furnace_heat_mw"),
            furnace.on(path)[:, path.knots],
            low=np.where(has_furnace & (path.name != NOMINAL), 0, np.nan),
            high=np.where(has_furnace, furnace_most_mw, np.nan),
            scale=size_mw,
            knots=path.knots,
            path=path.name,
        )
    return furnace
