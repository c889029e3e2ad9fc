"""What each set-point can do, and why a step delivered something other than was asked."""

from collections import defaultdict
from collections.abc import Container, KeysView, Mapping
from math import inf, isfinite
from typing import Any, NamedTuple

from monitoring.frames import Frame
from plant_models.channels import Channel
from plant_models.inputs import Input, setpoint_layout
from scenarios.schema.declaration import Delivery, Setpoint, Span
from sim.engine.simulation import Simulation

_MET = 1e-6  # of the value, or of 1 if that is larger
_MET_BY_NETWORK = 1e-4  # pressures, ratios and voltages are held by a solver


class _Actuator(NamedTuple):
    """One element's set-point."""

    channel: Channel
    declared: Setpoint
    span: Span
    ramp_mw_min: Span
    automatic: bool
    shown_by: str

    @classmethod
    def of(cls, entry: Input) -> "_Actuator":
        declared, element = entry.declared, entry.element
        return cls(
            channel=entry.channel,
            declared=declared,
            span=declared.span(element),
            ramp_mw_min=declared.ramp.span(element) if declared.ramp else (-inf, inf),
            automatic=declared.automatic(element),
            shown_by=declared.shown_by(element) if declared.shown_by else entry.channel.name,
        )


class Actuators:
    """A simulation's set-points, as a controller or an operator meets them."""

    def __init__(self, simulation: Simulation) -> None:
        self._faults = simulation.device_faults
        self._places = simulation.info.channels.places
        self._table = {entry.channel.name: _Actuator.of(entry) for entry in setpoint_layout(simulation.case).inputs}
        self._own_places: dict[tuple[str, str], dict[str, int]] = defaultdict(dict)  # by element, then quantity
        for place, (kind, element, quantity) in enumerate(simulation.info.channels):
            self._own_places[kind, element][quantity] = place

    @property
    def names(self) -> KeysView[str]:
        """Of the set-points."""
        return self._table.keys()

    def describe(self) -> list[dict[str, Any]]:
        """Ready for JSON. The ranges are those at which the plant saturates."""
        return [
            {
                "name": name,
                **actuator.channel._asdict(),
                "unit": actuator.channel.unit,
                "min": _if_finite(actuator.span[0]),
                "max": _if_finite(actuator.span[1]),
                "ramp_mw_min": _if_finite(actuator.ramp_mw_min[1]),
                "ramp_down_mw_min": _if_finite(-actuator.ramp_mw_min[0]),
                "balancing": actuator.automatic,
            }
            for name, actuator in self._table.items()
        ]

    def outcomes(
        self, asked: Mapping[str, float | None], frame: Frame, guarded: Container[str] = ()
    ) -> dict[str, dict[str, Any]]:
        """For each set-point: what was asked, what the step that has just been taken delivered, and the reason.

        `guarded` names those that the guard changed.
        """
        values, faults = frame.vector.tolist(), self._faults()
        answers: dict[str, dict[str, Any]] = {}
        for name, value in asked.items():
            actuator = self._table.get(name)
            if actuator is None:
                answers[name] = {"asked": value, "applied": None, "reason": "unknown"}
                continue
            inferred = actuator.declared.inferred
            applied = (
                inferred(self._readings(actuator, values)) if inferred else values[self._places[actuator.shown_by]]
            )
            if value is None:
                reason = "not_finite"
            elif name in guarded:
                reason = "guard"
            elif name in faults:
                reason = faults[name]
            elif actuator.automatic:
                reason = "balancing"
            elif abs(applied - value) < _MET:
                reason = "ok"
            else:
                reason = _reason(actuator, value, applied, self._readings(actuator, values))
            answers[name] = {"asked": value, "applied": _if_finite(applied), "reason": reason}
        return answers

    def _readings(self, actuator: _Actuator, values: list[float]) -> dict[str, float]:
        """Those of the actuator's element, by quantity."""
        return {quantity: values[place] for quantity, place in self._own_places[actuator.channel[:2]].items()}


def _if_finite(value: float) -> float | None:
    return value if isfinite(value) else None


def _reason(actuator: _Actuator, asked: float, applied: float, readings: Mapping[str, float]) -> str:
    """The first that fits, in the order of docs/controllers.md."""
    declared = actuator.declared
    share = _MET if declared.quantity.endswith(("_mw", "_kg_s")) else _MET_BY_NETWORK
    tolerance = share * max(abs(applied), 1.0) + declared.met_within
    if abs(applied - asked) <= tolerance:
        return "ok"
    if declared.off_without and not readings.get(declared.off_without, 1.0):
        return "off"
    low, high = declared.present_span(actuator.span, readings) if declared.present_span else actuator.span
    if abs(applied - min(max(asked, low), high)) <= tolerance:
        return "saturated"
    if any(readings[sign] > 0 for sign in declared.held_back_by):
        return "store"
    falling_mw_min, rising_mw_min = actuator.ramp_mw_min
    if declared.ramp and not falling_mw_min <= readings[declared.ramp.asked] <= rising_mw_min:
        return "ramp"
    return declared.otherwise(Delivery(asked, applied, tolerance, readings))
