"""Energy hubs: the VPO paper's (44) to (50), and the balances of power, heat and gas that its (51) stands for."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dispatch.model.core.algebra import Expression, stack
from dispatch.model.core.contribution import Contribution, Feed
from dispatch.model.core.day import NOMINAL, Control, Day, prefer_steady
from dispatch.model.core.exclusion import forbid_simultaneous
from dispatch.model.core.flexible import add_flexible, as_commanded, pay_for_flexible_reserve
from dispatch.model.core.program import Program, channels, column
from dispatch.model.grid.topology import Topology
from hcng_base.arrays import Flags, Floats
from scenarios.schema.devices.hubs import Hub, fitted
from scenarios.schema.power import Flexible


class _Flows(NamedTuple):
    """One kind of part: its set-points, and a row for every hub of the power that it makes or takes."""

    commanded: Control
    mw: Control


def contribute(program: Program, day: Day) -> Contribution:
    """From the bus: demand + pump + battery - CHP. From the gas node: CHP / η + furnace / η."""
    hubs = day.case.hubs
    if not hubs:
        return Contribution()
    live = Topology.of(day).energised([hub.bus for hub in hubs])
    chp, pump = _add_converter(program, day, "chp", live, -1), _add_converter(program, day, "heat_pump", live, 1)
    battery, tank = _add_store(program, day, "battery", live), _add_store(program, day, "heat_store", live | True)
    furnace = _balance_heat(program, day, chp.mw, pump.mw, tank.mw.schedule, live)

    taken_mw = day.at_knots(hub.power_demand_mw for hub in hubs) * live + battery.mw.schedule
    fed = Control(chp.mw.schedule - pump.mw.schedule - taken_mw, chp.mw.factor - pump.mw.factor)
    chp_yield, furnace_yield = (_each(hubs, key, "efficiency", 1.0) for key in ("chp", "furnace"))
    gas = Control(*(power / chp_yield + heat / furnace_yield for power, heat in zip(chp.mw, furnace, strict=True)))
    parts = {"chp": chp, "heat_pump": pump, "battery": battery, "heat_store": tank}
    return Contribution(
        controls={f"hub_{key}_mw": part.commanded for key, part in parts.items()},
        buses=[Feed([hub.bus for hub in hubs], fed)],
        nodes=[Feed([hub.gas_node for hub in hubs], gas)],
        error_shares=[-fed.factor],
    )


def _each(hubs: list[Hub], key: str, attribute: str, default: float = 0.0) -> Floats:
    """One attribute of a part, with `default` for the hubs that lack the part."""
    return np.array([[getattr(getattr(hub, key), attribute, default)] for hub in hubs])


def _add_converter(program: Program, day: Day, key: str, live: Flags, sign: int) -> _Flows:
    """(47). A converter answers the error only if its hub has another source of heat to make up for that."""
    hubs = day.case.hubs
    rows, parts = fitted(hubs, key)
    shared = set(Flexible.model_fields)
    devices = [
        Flexible(name=hubs[row].name, bus=hubs[row].bus, **part.model_dump(include=shared))
        for row, part in zip(rows, parts, strict=True)
    ]
    backed = np.array([bool(hub.furnace or (hub.chp and hub.heat_pump)) for hub in hubs])[rows, None]
    power = add_converters(program, day, key, devices, live[rows], backed, sign)
    return _Flows(as_commanded(power, devices, ~live[rows]), Control(*(table.at(rows, len(hubs)) for table in power)))


def _add_store(program: Program, day: Day, key: str, live: Flags) -> _Flows:
    """(48) to (50). The set-point is the level's rate of change, so the level is exact where that changes sign."""
    rows, stores = fitted(day.case.hubs, key)
    owners, live, size_mw = [day.case.hubs[row] for row in rows], live[rows], column(stores, "p_max_mw")
    charge_mw, discharge_mw = (
        program.variable(f"{key} {way}", live.shape, scale=size_mw, low=0, high=size_mw * live)
        for way in ("charge", "discharge")
    )
    forbid_simultaneous(program, day, charge_mw, discharge_mw)
    fill_mw = charge_mw * column(stores, "charge_efficiency") - discharge_mw / column(stores, "discharge_efficiency")
    prefer_steady(program, fill_mw, 30 * size_mw)
    # The plant sums over steps where the plan integrates. With equal ends the two agree over the day.
    program.require_zero((fill_mw[:, :1] - fill_mw[:, -1:])[live[:, 0] | live[:, -1]], scale=size_mw.max(initial=1e-9))

    initial_mwh, most_mwh, hours = column(stores, "initial_mwh"), column(stores, "max_mwh"), day.period_s / 3600
    later_mwh = program.variable(f"{key} level", (len(rows), len(day.knots) - 1), scale=most_mwh, start=initial_mwh)
    before_mwh = stack([initial_mwh, later_mwh[:, :-1]], axis=1)
    program.require_zero(later_mwh - before_mwh - (fill_mw[:, 1:] + fill_mw[:, :-1]) * (hours / 2), scale=most_mwh)
    names, step_mwh = channels("hub", owners, f"{key}_level_mwh"), size_mw * day.case.time.step_s / 3600
    program.limit(  # between knots the level is a parabola, which stays within the hull of its ends and this point
        names,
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
    """CHP + pump + furnace = demand + store + vent, whatever the error. Returns the furnaces' heat.

    Only a CHP's heat may be vented, or it would pay to run a pump for nothing while output is curtailed at a price.
    """
    hubs, demand_mw = day.case.hubs, day.at_knots(hub.heat_demand_mw for hub in day.case.hubs)
    chp_ratio, cop = (_each(hubs, key, "heat_per_mw") for key in ("chp", "heat_pump"))
    chp_most_mw, most_mw = chp_ratio * _each(hubs, "chp", "p_max_mw"), _each(hubs, "furnace", "heat_max_mw")
    size_mw = np.maximum(np.maximum(chp_most_mw, cop * _each(hubs, "heat_pump", "p_max_mw")), most_mw).clip(1e-6)
    made = Control(*(chp_ratio * a + cop * b for a, b in zip(chp, pump, strict=True)))
    fired, cooled = most_mw > 0, chp_most_mw > 0
    furnace_mw, vent_mw = (
        program.variable(name, live.shape, scale=size_mw, low=0, high=np.where(possible, np.inf, 0))
        for name, possible in (("furnace", fired), ("vent", cooled & live))
    )
    forbid_simultaneous(program, day, furnace_mw, vent_mw)
    heated = np.array([hub.makes_heat for hub in hubs])
    surplus_mw = made.schedule + furnace_mw - stored_mw - vent_mw - demand_mw
    program.require_zero(surplus_mw[heated], scale=size_mw[heated])
    program.limit(
        channels("hub", hubs, "vented_heat_mw"),
        vent_mw - chp_ratio * chp.schedule,
        high=np.where(cooled & live, 0, np.nan),
        scale=size_mw,
        knots=day.knots,
        path="beyond the heat of its CHP",
    )
    paired = ~fired & cooled & (cop > 0) & live & day.uncertain & (day.settings.participants == "everyone")
    program.require_zero((made.factor * (day.high_mw - day.low_mw) / size_mw)[paired], scale=1)

    furnace = Control(furnace_mw, -made.factor * fired)
    for path in day.paths:
        program.limit(
            channels("hub", hubs, "furnace_heat_mw"),
            furnace.on(path)[:, path.knots],
            low=np.where(fired & (path.name != NOMINAL), 0, np.nan),
            high=np.where(fired, most_mw, np.nan),
            scale=size_mw,
            knots=path.knots,
            path=path.name,
        )
    return furnace


def add_converters(
    program: Program, day: Day, part: str, devices: Sequence[Flexible], live: Flags, may_answer: Flags, sign: int
) -> Control:
    """One part of the hubs, which makes power or draws it."""
    takes_part = may_answer & (day.settings.participants == "everyone")
    power = add_flexible(program, day, "hub", devices, live=live, takes_part=takes_part, sign=sign, part=part)
    pay_for_flexible_reserve(program, day, devices, power, sign)
    return power
