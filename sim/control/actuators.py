"""What each set-point can do, and why a step delivered something other than was asked."""

from collections.abc import KeysView, Mapping, Sequence
from functools import partial
from math import inf, isfinite
from typing import Any, NamedTuple

from monitoring.frames import Frame
from plant_models.channels import Channel
from plant_models.devices.registry import kinds_in
from plant_models.layouts import setpoint_layout
from scenarios.schema.case import Case
from scenarios.schema.devices.hubs import STORES
from scenarios.schema.power import MOST_MIXING_HVF
from sim.engine.simulation import Simulation

_MET = 1e-6  # of the value, or of 1 if that is larger
_CURTAIL_MET_MW = 2e-3  # a plan may ask a kilowatt beyond what a site has
_MET_BY_NETWORK = 1e-4  # pressures, ratios and voltages are held by a solver
_ONLY_SATURATE = ("valve", "tap_changer", "capacitor", "inverter", "bus")  # in steps, or with a range that moves
# The readings that show a set-point held back by a full or an empty store.
_STORE_SIGNS = {
    ("station", "power_mw"): "overflow_kg_s",
    ("station", "inject_kg_s"): "shortage_kg_s",
    ("station", "methanation_kg_s"): "shortage_kg_s",
    ("station", "mixing_hvf"): "shortage_kg_s",
    ("gas_store", "charge_mw"): "overflow_mw",
    ("gas_store", "discharge_mw"): "shortage_mw",
    **{("hub", f"{key}_fill_mw"): f"{key}_overflow_mw {key}_shortage_mw" for key in STORES},
}


class _Actuator(NamedTuple):
    channel: Channel
    low: float
    high: float
    reading: str | None  # the channel that shows what was delivered
    ramp_mw_min: float | None = None
    balancing: bool = False  # the plant decides it, whatever is asked


def _actuator(channel: Channel, element: Any, judged: tuple[float, float]) -> _Actuator:
    """The ranges are those at which the plant saturates."""
    own = partial(_Actuator, channel, reading=channel.name)
    match channel.kind, channel.quantity:
        case "unit" | "station", "power_mw":
            balancing = channel.kind == "unit" and element.balancing
            return own(
                element.p_min_mw, _or_inf(element.p_max_mw), ramp_mw_min=element.ramp_mw_min, balancing=balancing
            )
        case "unit", "vm_pu":
            return own(0.5, 1.5, reading=f"bus/{element.bus}/vm_pu")
        case "unit", "on":
            return own(0.0, 1.0)
        case "station", "inject_kg_s":
            return own(0.0, _or_inf(element.inject_max_kg_s), balancing=bool(element.mixes_with))
        case "station", "methanation_kg_s":
            return own(0.0, element.methanation_max_kg_s)
        case "station", "mixing_hvf":
            return own(0.0, MOST_MIXING_HVF)
        case "renewable", _:
            return own(0.0, element.rating_mw, reading=None)
        case "source", "flow_kg_s":
            return own(element.flow_min_kg_s or 0.0, _or_inf(element.flow_max_kg_s))
        case "source", _:
            return own(0.5, 250.0, reading=f"node/{element.node}/pressure_bar")
        case "compressor", "ratio":
            return own(element.ratio_min, _or_inf(element.ratio_max))
        case "compressor" | "regulator", _:
            return own(-inf, inf, reading=f"node/{element.end}/pressure_bar")
        case "valve", _:
            return own(0.0, 1.0, reading=None)
        case "inverter", _:
            return own(-_or_inf(element.rating_mva), _or_inf(element.rating_mva))
        case "hub", "chp_mw" | "heat_pump_mw":
            return own(*judged, ramp_mw_min=getattr(element, channel.quantity.removesuffix("_mw")).ramp_mw_min)
    return own(*judged)


def _judged_ranges(case: Case) -> dict[Channel, tuple[float, float]]:
    """Optional equipment saturates at the limits that it sets on its commands."""
    return {
        Channel(kind, name, quantity.removeprefix("commanded_")): (low or 0.0, _or_inf(high))
        for equipment in kinds_in(case)
        for _, (kind, name, quantity), low, high, _ in equipment.bounds(case)
        if quantity.startswith("commanded_")
    }


def _or_inf(limit: float | None) -> float:
    return inf if limit is None else limit


class Actuators:
    def __init__(self, simulation: Simulation) -> None:
        case, gas = simulation.case, simulation.case.gas
        groups: dict[str, Sequence[Any]] = {
            **{"unit": case.units, "renewable": case.renewables, "station": case.stations, "source": gas.sources},
            **{"compressor": gas.compressors, "regulator": gas.regulators, "valve": gas.valves},
            **{"hub": case.hubs, "inverter": case.voltage_control.inverters if case.voltage_control else []},
        }
        elements = {(kind, element.name): element for kind, group in groups.items() for element in group}
        self._faults, self._places = simulation.device_faults, simulation.info.channels.places
        judged = _judged_ranges(case)
        self._table = {
            c.name: _actuator(c, elements.get(c[:2]), judged.get(c, (0.0, inf))) for c in setpoint_layout(case).channels
        }

    @property
    def names(self) -> KeysView[str]:
        return self._table.keys()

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

    def outcomes(self, asked: Mapping[str, float | None], frame: Frame) -> dict[str, dict[str, Any]]:
        """For each set-point: what was asked, what the step that has just been taken delivered, and the reason."""
        readings, faults, answers = frame.vector.tolist(), self._faults(), dict[str, dict[str, Any]]()
        for name, value in asked.items():
            if (actuator := self._table.get(name)) is None:
                answers[name] = {"asked": value, "applied": None, "reason": "unknown"}
                continue
            place = self._places.get(actuator.reading or "")
            applied = _inferred(actuator, frame) if place is None else readings[place]
            if value is None:
                reason = "not_finite"
            elif name in faults:
                reason = faults[name]
            elif actuator.balancing:
                reason = "balancing"
            else:
                reason = "ok" if abs(applied - value) < _MET else _reason(actuator, value, applied, frame)
            answers[name] = {"asked": value, "applied": applied if isfinite(applied) else None, "reason": reason}
        return answers


def _inferred(actuator: _Actuator, frame: Frame) -> float:
    """What was delivered, where no one channel shows it."""
    kind, element, quantity = actuator.channel
    if kind == "renewable":
        return frame[f"{kind}/{element}/available_mw"] - frame[f"{kind}/{element}/power_mw"]
    commanded = min(max(frame[f"{kind}/{element}/commanded_{quantity}"], actuator.low), actuator.high)
    return float(commanded >= 0.5) if kind == "valve" else commanded


def _reason(actuator: _Actuator, asked: float, applied: float, frame: Frame) -> str:
    kind, element, quantity = actuator.channel
    own = f"{kind}/{element}/"
    tolerance = (_MET if quantity.endswith(("_mw", "_kg_s")) else _MET_BY_NETWORK) * max(abs(applied), 1.0)
    if quantity == "curtail_mw":
        tolerance += _CURTAIL_MET_MW
    if abs(applied - asked) <= tolerance:
        return "ok"
    on = frame.get(own + "on", 1.0) if kind == "unit" and quantity != "on" else 1.0
    if not on:
        return "off"
    low, high = actuator.low, frame[own + "available_mw"] if kind == "renewable" else actuator.high
    if quantity == "power_mw":
        low, high = on * low, on * high
    if kind in _ONLY_SATURATE or abs(applied - min(max(asked, low), high)) <= tolerance:
        return "saturated"
    if any(frame[own + sign] > 0 for sign in _STORE_SIGNS.get((kind, quantity), "").split()):
        return "store"
    ramp = own + (quantity.removesuffix("mw") if kind == "hub" else "") + "asked_ramp_mw_min"
    if quantity == "on" or (actuator.ramp_mw_min is not None and abs(frame[ramp]) > actuator.ramp_mw_min):
        return "ramp"
    if kind == "gas_store" and frame[own + "starved_mw"] <= tolerance:
        return "ramp"  # its flow takes a step to reach a new command
    return "heat" if kind == "hub" and (applied > asked or quantity == "heat_store_fill_mw") else "network"
