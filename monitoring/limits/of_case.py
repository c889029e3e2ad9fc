"""The limits that a case sets, as bounds on channels."""

from collections.abc import Iterator
from functools import partial
from math import isfinite

from monitoring.frames import LOWER, UPPER, Limit
from plant_models.channels import Channel, Channels
from plant_models.devices.power_trade import Sheddable
from plant_models.devices.registry import kinds_in
from plant_models.grid.network import branch_ratings_mva, voltage_limits_pu
from scenarios.schema.case import Case
from scenarios.schema.gas import INDICES
from scenarios.schema.power import Flexible, Unit

_NEGLIGIBLE = 1e-3  # MW or kg/s: the tolerance where there is no rating to take a share of
_NO_SHEDDING_MW = 1e-6  # shedding is a choice, so none of it passes as rounding
# About how far each index of natural gas moves for a unit of HVF.
_PER_HVF = {"gcv_mj_m3": 26.0, "wobbe_mj_m3": 12.0, "relative_density": 0.5, "combustion_potential": 120.0}


def case_limits(case: Case, channels: Channels) -> list[Limit]:
    return [
        *(_grid_limits(case) if case.grid else ()),
        *_device_limits(case),
        *_gas_quality_limits(case),
        *_gas_flow_limits(case),
        *_equipment_limits(case),
        *_reserve_limits(case, channels),
        *_between("solver", Channel("system", "plant", "grid_failed"), None, 0, 0.5),
        *_between("solver", Channel("system", "plant", "gas_failed"), None, 0, 0.5),
    ]


def _between(kind: str, channel: Channel, low: float | None, high: float | None, tolerance: float) -> Iterator[Limit]:
    for side, bound in ((LOWER, low), (UPPER, high)):
        if bound is not None and isfinite(bound):
            yield Limit(kind, channel, side, float(bound), float(tolerance))


def _share(case: Case, rating: float | None) -> float:
    return case.tolerances.rating_fraction * abs(rating) if rating else _NEGLIGIBLE


def _grid_limits(case: Case) -> Iterator[Limit]:
    for branch, rating_mva in zip(case.network.branches, branch_ratings_mva(case), strict=True):
        channel = Channel("branch", branch.name, "flow_mva")
        yield from _between("branch", channel, None, rating_mva, _share(case, rating_mva))
    for bus, low, high in zip(case.network.buses, *voltage_limits_pu(case), strict=True):
        yield from _between("voltage", Channel("bus", bus, "vm_pu"), low, high, case.tolerances.voltage_pu)
    yield from _between("unserved", Channel("system", "grid", "lost_load_mw"), None, 0, _NEGLIGIBLE)
    for bus in Sheddable.of(case).buses:
        yield from _between("unserved", Channel("bus", bus, "shed_mw"), None, 0, _NO_SHEDDING_MW)


def _device_limits(case: Case) -> Iterator[Limit]:
    """Devices saturate, so they are judged on what is asked of them: by a command, or by the balance of power."""
    for unit in case.units:
        limits = _range_and_ramp(case, "unit", unit, "power_mw" if unit.balancing else "commanded_power_mw")
        yield from _as_committed(case, unit, limits) if unit.committable else limits
    for station in case.stations:
        yield from _range_and_ramp(case, "station", station, "commanded_power_mw")
        most_kg_s = station.inject_max_kg_s
        for kind, quantity, low, high in (
            ("flow", "commanded_inject_kg_s", 0, most_kg_s),
            ("store", "overflow_kg_s", None, 0),
            ("store", "shortage_kg_s", None, 0),
        ):
            yield from _between(kind, Channel("station", station.name, quantity), low, high, _share(case, most_kg_s))


def _as_committed(case: Case, unit: Unit, limits: Iterator[Limit]) -> Iterator[Limit]:
    """The range shrinks with `on`, and the ramp may widen. Times up and down are known only to within a step."""
    own = partial(Channel, "unit", unit.name)
    for limit in limits:
        if limit.kind == "ramp":
            yield limit._replace(reach=own("ramp_relief_mw_min"))
        elif limit.side == LOWER:
            yield limit._replace(reach=own("min_relief_mw"))
        else:
            yield limit._replace(bound=0.0, reach=own("highest_mw"))
    yield from _between("unit", own("commanded_on"), 0, 1, _share(case, 1))
    yield from _between("unit", own("early_h"), None, 0, (case.time.step_s - 0.5) / 3600)


def _range_and_ramp(case: Case, kind: str, device: Flexible, power: str) -> Iterator[Limit]:
    low, high = device.p_min_mw, device.p_max_mw
    yield from _between("unit", Channel(kind, device.name, power), low, high, _share(case, max(high, -low)))
    if ramp := device.ramp_mw_min:
        yield from _between("ramp", Channel(kind, device.name, "asked_ramp_mw_min"), -ramp, ramp, _share(case, ramp))


def _gas_quality_limits(case: Case) -> Iterator[Limit]:
    """A case that manages quality runs at its limits, so each index is judged as finely as the HVF is."""
    gas, tolerances, managed = case.gas, case.tolerances, case.gas.manages_quality
    ranges = {index: list(zip(*map(gas.limits, keys), strict=True)) for index, keys in INDICES.items()}
    caps, changes = gas.limits("hvf_max"), gas.limits("composition_change_max_per_h")
    for k, node in enumerate(gas.nodes):
        own = partial(Channel, "node", node.name)
        yield from _between("pressure", own("pressure_bar"), node.p_min_bar, node.p_max_bar, tolerances.pressure_bar)
        yield from _between("hvf", own("hvf"), None, caps[k], tolerances.hvf)
        for index, at_nodes in ranges.items():
            low, high = at_nodes[k]
            tolerance = tolerances.hvf * _PER_HVF[index] if managed else _share(case, low or high)
            yield from _between("quality", own(index), low, high, tolerance)
        yield from _between("quality", own("composition_change_per_h"), None, changes[k], tolerances.hvf)


def _gas_flow_limits(case: Case) -> Iterator[Limit]:
    gas = case.gas
    for kind, connections, quantities in (
        ("pipe", gas.pipes, ["inflow_kg_s", "outflow_kg_s"]),
        ("compressor", gas.compressors, ["flow_kg_s"]),
        ("regulator", gas.regulators, ["flow_kg_s"]),
        ("valve", gas.valves, ["flow_kg_s"]),
        ("resistor", gas.resistors, ["flow_kg_s"]),
    ):
        for connection in connections:
            if most := connection.flow_max_kg_s:
                for quantity in quantities:
                    yield from _between(
                        "flow", Channel(kind, connection.name, quantity), -most, most, _share(case, most)
                    )
    for source in gas.sources:
        channel = Channel("source", source.name, "flow_kg_s" if source.holds_pressure else "commanded_flow_kg_s")
        low, high = source.flow_min_kg_s, source.flow_max_kg_s
        yield from _between("flow", channel, low, high, _share(case, high or low))
    for load in gas.loads:
        tolerance_mw = _NO_SHEDDING_MW if load.shed_per_mwh else _NEGLIGIBLE
        yield from _between("unserved", Channel("load", load.name, "unserved_mw"), None, 0, tolerance_mw)
    if any(unit.gas_node for unit in case.units):  # their fuel has no channel of its own
        yield from _between("unserved", Channel("system", "plant", "unserved_gas_mw"), None, 0, _NEGLIGIBLE)


def _equipment_limits(case: Case) -> Iterator[Limit]:
    for bound in (bound for kind in kinds_in(case) for bound in kind.bounds(case)):
        yield from _between(bound.kind, bound.channel, bound.low, bound.high, _share(case, bound.rating))


def _reserve_limits(case: Case, channels: Channels) -> Iterator[Limit]:
    """Under a plan, each command's departure from the schedule must lie within the reserve held for it."""
    holders = [
        *(("unit", unit.name, "mw", unit.p_max_mw) for unit in case.units),
        *(("station", station.name, "mw", station.p_max_mw) for station in case.stations),
        *(("renewable", site.name, "mw", site.rating_mw) for site in case.renewables),
        *(("source", source.name, "kg_s", source.flow_max_kg_s) for source in case.gas.sources),
        *(("hub", hub.name, f"{part}_mw", mw) for hub in case.hubs for part, mw in hub.responders_mw.items()),
    ]
    for kind, name, unit, rating in holders:
        if (response := Channel(kind, name, f"response_{unit}")).name in channels.places:
            for side, way in ((LOWER, "down"), (UPPER, "up")):
                reserve = Channel(kind, name, f"reserve_{way}_{unit}")
                yield Limit("reserve", response, side, 0.0, _share(case, rating), reserve)
