"""What each set-point can do, and why a step delivered something other than was asked."""

from collections.abc import Sequence
from math import inf, isfinite
from typing import Any, NamedTuple

from plant_models.channels import Channel
from plant_models.inputs import setpoint_layout
from sim.simulation import Simulation

_MET = 1e-6  # of the value, or of 1 if that is larger
_MET_BY_NETWORK = 1e-4  # pressures, ratios and voltages are held by a solver


class _Actuator(NamedTuple):
    channel: Channel
    low: float
    high: float
    reading: str | None  # the channel that shows what was delivered
    ramp_mw_min: float | None = None
    balancing: bool = False


def _actuator(channel: Channel, element: Any) -> _Actuator:
    """The ranges are those at which the plant saturates."""
    match channel.kind, channel.quantity:
        case "unit" | "station", "power_mw":
            balancing = channel.kind == "unit" and element.balancing
            return _Actuator(
                channel, element.p_min_mw, _or_inf(element.p_max_mw), channel.name, element.ramp_mw_min, balancing
            )
        case "unit", "vm_pu":
            return _Actuator(channel, 0.5, 1.5, f"bus/{element.bus}/vm_pu")
        case "renewable", _:
            return _Actuator(channel, 0.0, element.rating_mw, None)
        case "station", _:
            return _Actuator(channel, 0.0, _or_inf(element.inject_max_kg_s), channel.name)
        case "source", "flow_kg_s":
            return _Actuator(channel, element.flow_min_kg_s or 0.0, _or_inf(element.flow_max_kg_s), channel.name)
        case "source", _:
            return _Actuator(channel, 0.5, 250.0, f"node/{element.node}/pressure_bar")
        case "compressor", "ratio":
            return _Actuator(channel, element.ratio_min, _or_inf(element.ratio_max), channel.name)
        case "valve", _:
            return _Actuator(channel, 0.0, 1.0, None)
    return _Actuator(channel, -inf, inf, f"node/{element.end}/pressure_bar")


def _or_inf(limit: float | None) -> float:
    return inf if limit is None else limit


class Actuators:
    def __init__(self, simulation: Simulation) -> None:
        case, gas = simulation.case, simulation.case.gas
        groups: dict[str, Sequence[Any]] = {
            **{"unit": case.units, "renewable": case.renewables, "station": case.stations, "source": gas.sources},
            **{"compressor": gas.compressors, "regulator": gas.regulators, "valve": gas.valves},
        }
        elements = {(kind, element.name): element for kind, group in groups.items() for element in group}
        self._fault, self._places = simulation.device_fault, simulation.info.channels.places
        self._table = {c.name: _actuator(c, elements[c[:2]]) for c in setpoint_layout(case).channels}

    def __contains__(self, name: str) -> bool:
        return name in self._table

    def describe(self) -> list[dict[str, Any]]:
        return [
            {
                "name": name,
                **actuator.channel._asdict(),
                "unit": actuator.channel.unit,
                "min": actuator.low if isfinite(actuator.low) else None,
                "max": actuator.high if isfinite(actuator.high) else None,
                "ramp_mw_min": actuator.ramp_mw_min,
                "balancing": actuator.balancing,
            }
            for name, actuator in self._table.items()
        ]

    def outcome(self, name: str, asked: float | None, readings: Sequence[float]) -> tuple[float | None, str]:
        """What the step that has just been taken delivered, and the reason."""
        if (actuator := self._table.get(name)) is None:
            return None, "unknown"
        kind, element, quantity = actuator.channel

        def read(what: str) -> float:
            return readings[self._places[f"{kind}/{element}/{what}"]]

        high = actuator.high
        if kind == "renewable":
            high = read("available_mw")
            applied = high - read("power_mw")
        elif actuator.reading in self._places:
            applied = readings[self._places[actuator.reading]]
        else:
            applied = min(max(read(f"commanded_{quantity}"), actuator.low), high)
            applied = float(applied >= 0.5) if kind == "valve" else applied
        if asked is None:
            return applied, "not_finite"
        if fault := self._fault(actuator.channel):
            return applied, fault
        if actuator.balancing:
            return applied, "balancing"
        tolerance = (_MET if quantity.endswith(("_mw", "_kg_s")) else _MET_BY_NETWORK) * max(abs(applied), 1.0)
        if abs(applied - asked) <= tolerance:
            return applied, "ok"
        if kind == "valve" or abs(applied - min(max(asked, actuator.low), high)) <= tolerance:
            return applied, "saturated"
        if kind == "station" and read("overflow_kg_s" if quantity == "power_mw" else "shortage_kg_s") > 0:
            return applied, "store"
        if actuator.ramp_mw_min is not None and abs(read("asked_ramp_mw_min")) > actuator.ramp_mw_min:
            return applied, "ramp"
        return applied, "network"
