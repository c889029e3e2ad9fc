"""Where a case's events and sensor faults enter a step."""

import logging
from collections.abc import Sequence

import numpy as np

from hcng_base.arrays import Floats
from hcng_base.errors import InputError
from monitoring.frames import Frame
from plant_models.inputs import Layout
from plant_models.plant import Plant
from scenarios.checks.targets import TOTAL_ERROR, Targets
from scenarios.schema.case import Case
from scenarios.schema.script import Event
from sim.engine.events import Effects
from sim.engine.signals import Signals
from sim.engine.weather import require_seed

log = logging.getLogger(__name__)
# The groups of the plant's conditions that events scale. No element has a place in two of them.
_SCALED = ("load_scale", "available_mw", "demand", "station_on", "source_on", "compressor_on", "unit_on", "branch_on")


class Script:
    """Made once the plant has started. In each step call `disturb`, then `step_plant`, then `measure`."""

    def __init__(self, case: Case, plant: Plant, frame: Frame, seed: int, end_s: int) -> None:
        require_seed(seed)
        self._plant, self._targets, step_s = plant, Targets.of_case(case), case.time.step_s
        self._available_mw = plant.conditions[plant.condition_layout.spans["available_mw"]]
        self._error_place = frame.channels.place(TOTAL_ERROR)
        self._conditions = Effects(_element_places(plant.condition_layout), step_s)
        self._leaks = Effects({f"node/{node}": k for k, node in enumerate(plant.leak_nodes)}, step_s)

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

    @property
    def state(self) -> list[np.ndarray]:
        return [*self._readings.state, *self._error.state, *self._commands.state]

    def add(self, event: Event) -> None:
        for effects in self._effects.get(event.kind, [self._conditions]):
            effects.add(event, self._targets.find(event.kind, event.target))

    def disturb(self, step: int, error_mw: Floats) -> float:
        """Change the plant's conditions, and the true total error with them. Returns that error as it is measured."""
        plant, clear_mw = self._plant, self._available_mw.sum()
        self._conditions.apply(step, plant.conditions)
        error_mw += self._available_mw.sum() - clear_mw
        plant.leaks_kg_s[:] = 0.0
        self._leaks.apply(step, plant.leaks_kg_s)
        return float(self._error.carry(step, error_mw)[0])

    def step_plant(self, step: int) -> None:
        """The plant follows the set-points that reach it. Those commanded are put back, for the frame."""
        setpoints = self._plant.setpoints
        commanded = setpoints.copy()
        setpoints[:] = self._commands.carry(step, commanded)
        self._plant.step()
        setpoints[:] = commanded

    def stuck(self, step: int) -> list[str]:
        """The set-points that do not reach the plant."""
        return self._commands.stuck.affected(step)

    def measure(self, frame: Frame) -> None:
        self._readings.carry(frame.step, frame.vector)[self._error_place] = self._error.arrived(frame.step)[0]

    def seen(self, frame: Frame) -> Frame:
        """The last frame as a controller has it."""
        vector = self._readings.arrived(frame.step).copy()
        return Frame(frame.channels, vector, frame.step, frame.time_s, frame.kind_mask, frame.events)


def require_events(case: Case, events: Sequence[Event]) -> None:
    """Check events that come from elsewhere than the case's own files."""
    rows = [event.model_dump(exclude_defaults=True) for event in events]
    if faults := list(Targets.of_case(case).faults({"events": rows})):
        raise InputError.listing("the injection", faults)


def _element_places(layout: Layout) -> dict[str, int]:
    places = (k for group in _SCALED for k in range(len(layout.channels))[layout.spans[group]])
    return {f"{layout.channels[k].kind}/{layout.channels[k].element}": k for k in places}
