"""Where a case's events and sensor faults enter a step."""

import logging
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from pydantic import ValidationError

from hcng_base.arrays import Floats
from hcng_base.errors import InputError
from monitoring.frames import Frame
from plant_models.inputs import IN_SERVICE, InputLayout
from plant_models.plant import Plant
from scenarios.checks.explaining import explain
from scenarios.checks.targets import TOTAL_ERROR, Targets
from scenarios.python_values import as_toml_values
from scenarios.schema.case import Case
from scenarios.schema.script import Event, ScriptFile
from sim.engine.events import Effects
from sim.engine.signals import Signals
from sim.engine.weather import require_seed

log = logging.getLogger(__name__)


class Script:
    """Made once the plant has started. A step calls `disturb`, `measured_error_mw`, `step_plant` and `measure`."""

    def __init__(self, case: Case, plant: Plant, frame: Frame, seed: int, end_s: int) -> None:
        require_seed(seed)
        step_s = case.time.step_s
        self._plant = plant
        self._targets = Targets.of_case(case)
        self._available_mw = plant.conditions[plant.condition_layout.span("available_mw")]
        self._error_place = frame.channels.place(TOTAL_ERROR)
        self._conditions = Effects(_element_places(plant.condition_layout), step_s)
        leak_places = {f"node/{node}": k for k, node in enumerate(plant.leak_nodes)}
        self._leaks = Effects(leak_places, step_s)
        self._holes = Effects(leak_places, step_s)

        sensors = {name: one for one in case.sensors for name in self._targets.find("stuck_sensor", one.target)}
        self._readings = Signals(frame.channels.places, sensors, step_s, seed, stream=0)
        self._error = Signals({TOTAL_ERROR: 0}, sensors, step_s, seed, stream=1)  # read a step ahead of the frame
        self._commands = Signals(plant.setpoint_layout.channels.places, {}, step_s, seed, stream=2)
        self._readings.start(frame.vector)
        self._error.start(frame.vector[[self._error_place]])
        self._commands.start(plant.setpoints)

        self._effects = {
            "leak": [self._leaks],
            "stuck_sensor": [self._readings.stuck, self._error.stuck],
            "stuck_actuator": [self._commands.stuck],
        }
        for event in case.events:
            self.add(event)
            if event.start_s >= end_s:
                log.warning("Warning: the run ends at %d s, before the %s at %.10g s", end_s, event.kind, event.start_s)

    def state(self) -> dict[str, np.ndarray]:
        """Views of what is on its way along each wire, and of what has arrived."""
        wires = {"readings": self._readings, "error": self._error, "commands": self._commands}
        return {
            f"{name}_{ring}": view
            for name, wire in wires.items()
            for ring, view in zip(("sent", "arrived"), wire.state, strict=True)
        }

    def add(self, event: Event) -> None:
        """From now on, the event acts at its times."""
        acted_on = [self._holes] if event.diameter_mm else self._effects.get(event.kind, [self._conditions])
        for effects in acted_on:
            effects.add(event, self._targets.find(event.kind, event.target))

    def disturb(self, step: int, error_mw: Floats) -> None:
        """Change the plant's conditions and add to its leaks. The true total error changes with the sites' outputs."""
        plant = self._plant
        clear_mw = self._available_mw.sum()
        self._conditions.apply(step, plant.conditions)
        error_mw += self._available_mw.sum() - clear_mw
        self._leaks.apply(step, plant.leaks_kg_s)
        self._holes.apply(step, plant.holes_m2)

    def measured_error_mw(self, step: int, error_mw: Floats) -> float:
        """Send the true total error of the coming step through its sensor."""
        return float(self._error.carry(step, error_mw)[0])

    def step_plant(self, step: int) -> None:
        """The plant follows the set-points that reach it. Those commanded are put back, for the frame."""
        setpoints = self._plant.setpoints
        commanded = setpoints.copy()
        setpoints[:] = self._commands.carry(step, commanded)
        self._plant.step()
        setpoints[:] = commanded

    def stuck(self, step: int) -> dict[str, float]:
        """The set-points that did not reach the plant in the last step, and what it followed in their place."""
        arrived, places = self._commands.arrived(step), self._plant.setpoint_layout.channels.places
        return {name: float(arrived[places[name]]) for name in self._commands.stuck.affected(step)}

    def measure(self, frame: Frame) -> None:
        """Send a step's true readings through the sensors."""
        self._readings.carry(frame.step, frame.vector)[self._error_place] = self._error.arrived(frame.step)[0]

    def seen(self, frame: Frame) -> Frame:
        """The last frame as a controller has it."""
        vector = self._readings.arrived(frame.step).copy()
        return Frame(frame.channels, vector, frame.step, frame.time_s, frame.kind_mask, frame.events)


def checked_events(case: Case, events: Sequence[Event | Mapping[str, Any]]) -> list[Event]:
    """Events that come from elsewhere than the case's own files: each an `Event`, or a dict of its keys."""
    if not (isinstance(events, Sequence) and all(isinstance(event, Event | Mapping) for event in events)):
        raise InputError(f"events are {events!r:.60}; expected a list, each an Event or a dict of its keys")
    rows = [event.model_dump(exclude_defaults=True) if isinstance(event, Event) else event for event in events]
    raw = as_toml_values({"format": 1, "events": rows})
    faults = list(Targets.of_case(case).faults(raw))
    try:
        script = ScriptFile.model_validate(raw)
    except ValidationError as error:
        faults = [*explain(error, raw, ScriptFile), *faults]
    if faults:
        raise InputError.listing("the injection", faults)
    return script.events


def _element_places(layout: InputLayout) -> dict[str, int]:
    """For each element, the place of the one condition that events act on: that it is in service, or its size."""
    return {
        f"{entry.kind.name}/{entry.element.name}": place
        for place, entry in enumerate(layout.inputs)
        if entry.declared is IN_SERVICE or entry.declared.scaled_by
    }
