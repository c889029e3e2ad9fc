"""One step after another: conditions, controller, plant, frame, limit checks."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

from hcng_base.errors import InputError
from monitoring.frames import Frame, RunInfo, Values
from plant_models.state import PlantState
from scenarios.schema.case import Case
from scenarios.schema.script import Event
from sim.engine.conditions import Given, checked
from sim.engine.forecasts import Ahead, Forecasts, Stretch
from sim.engine.observation import Observation
from sim.engine.planned_plant import PlannedPlant
from sim.engine.script import Script, checked_events


class Stepper(ABC):
    """What a simulation and its forks have in common. They differ in where a step's conditions come from."""

    case: Case
    info: RunInfo
    frame: Frame  # the last one
    _parts: PlannedPlant
    _stretch: Stretch

    def __init__(self, case: Case, forecasts: Forecasts, seed: int) -> None:
        self.case = case
        self._forecasts = forecasts
        self._seed = seed
        self._stretch_steps = range(0)
        self._script: Script | None = None
        self._injected: list[Event] = []
        self._given: Given | None = None  # the conditions that the last step's caller gave
        self._disturbed = False  # whether anything has ever changed the expected conditions

    @abstractmethod
    def _expect(self, row: int) -> None:
        """Write the conditions of a row of the present stretch, as they are before events and the caller's own."""

    @abstractmethod
    def _fork_before(self, step: int, error_mw: float | None) -> Any:
        """A fork that will take this step next."""

    @property
    def done(self) -> bool:
        """Whether the last step has been taken."""
        return self.frame.step >= self.info.steps

    @property
    def setpoint_names(self) -> list[str]:
        """All that `step` can be given as `setpoints`."""
        return self._parts.plant.setpoint_layout.channels.names

    @property
    def condition_names(self) -> list[str]:
        """All that `step` can be given as `conditions`."""
        return self._parts.conditions.channels.names

    def require_conditions(self, conditions: Mapping[str, float]) -> None:
        """Raise `InputError` if `step` would refuse these."""
        self._parts.conditions.checked(conditions)

    @property
    def measured(self) -> Frame:
        """The last frame as the sensors give it."""
        return self._script.seen(self.frame) if self._script else self.frame

    @property
    def plant_state(self) -> PlantState:
        """A copy of the plant's levels, outputs, positions, pressures and compositions after the last step."""
        return self._parts.plant.snapshot()

    @property
    def conditions(self) -> Values:
        """Those of the last step: each site's available output, each demand, price, leak and outage, and the error."""
        conditions = self._parts.conditions
        coming = conditions.read()  # `observe` may have written the next step's
        self._write_conditions(self.frame.step, self._given)
        last = conditions.read()
        conditions.write(coming)
        return Values(conditions.channels, last)

    def observe(self) -> Observation:
        """Look at the coming step without taking it."""
        step = self.frame.step + 1
        error_mw = self._prepare(step, None)
        plant = self._parts.plant
        setpoints = Values(plant.setpoint_layout.channels, plant.setpoints.copy())
        observation = Observation(step, step * self.info.step_s, error_mw, self.measured, setpoints)
        observation._stepper = self
        return observation

    def ahead(self, hours: float = 4.0, every_s: float | None = None) -> Ahead:
        """The forecasts and the plan from the last frame's time on, for each step or at the spacing given."""
        return self._ahead_of(self.frame.step, hours, every_s)

    def _ahead_of(self, step: int, hours: float, every_s: float | None) -> Ahead:
        return self._forecasts.ahead(step, hours, every_s)

    def step(
        self,
        setpoints: Mapping[str, float] | None = None,
        events: Sequence[Event | Mapping[str, Any]] = (),
        conditions: Mapping[str, float] | None = None,
    ) -> Frame:
        """Advance by one step. Any `setpoints` and `conditions` given replace the usual ones, for this step alone.

        Any `events` join the case's own, from this step on. A step that is refused changes nothing.
        """
        parts = self._parts
        plant = parts.plant
        step = self.frame.step + 1
        asked = None if setpoints is None else checked("set-point", plant.setpoint_layout.channels, setpoints)
        given = None if conditions is None else parts.conditions.checked(conditions)
        if events:
            self._row_of(step)  # which refuses a step after the last
            self._inject(checked_events(self.case, events))
        self._prepare(step, given)
        self._given = given
        if asked:
            plant.setpoints[asked.places] = asked.values
        if self._script:
            self._script.step_plant(step)
        else:
            plant.step()
        self.frame = parts.read(step)
        if self._script:
            self._script.measure(self.frame)
        return self.frame

    def summary(self) -> dict[str, Any]:
        """Of the steps so far."""
        return self._parts.judge.summary(self.frame.step)

    def device_faults(self) -> dict[str, str]:
        """The set-points that could not act in the last step, each "stuck" or "tripped"."""
        plant = self._parts.plant
        tripped = plant.tripped()
        faults = dict.fromkeys(self._stuck(), "stuck")
        for entry in plant.setpoint_layout.inputs if tripped else ():
            if (entry.kind.name, entry.element.name) in tripped and not entry.declared.survives_trip:
                faults[entry.channel.name] = "tripped"
        return faults

    def _stuck(self) -> dict[str, float]:
        """The set-points that did not reach the plant in the last step, and what it followed in their place."""
        return self._script.stuck(self.frame.step) if self._script else {}

    def _new_script(self) -> Script:
        plant = self._parts.plant
        commanded = (f"{c.kind}/{c.element}/commanded_{c.quantity}" for c in plant.setpoint_layout.channels)
        plant.setpoints[:] = [self.frame[name] for name in commanded]  # `observe` may have written the next ones
        self._disturbed = True
        return Script(self.case, plant, self.frame, self._seed, self.info.steps * self.info.step_s)

    def _inject(self, events: Sequence[Event]) -> None:
        for event in events:
            self._script = self._script or self._new_script()
            self._script.add(event)
            self._injected.append(event)

    def _prepare(self, step: int, given: Given | None) -> float:
        """Write the conditions at the end of a step, and the set-points that answer them. Returns the error seen."""
        parts = self._parts
        row = self._write_conditions(step, given)
        error_mw = parts.renewables_mw[1:]
        seen_mw = self._script.measured_error_mw(step, error_mw) if self._script else float(error_mw[0])
        parts.command(self._stretch, row, seen_mw)
        return seen_mw

    def _write_conditions(self, step: int, given: Given | None) -> int:
        """Those expected, changed by the events, and then by the caller. Returns the step's row in the stretch."""
        row = self._row_of(step)
        self._expect(row)
        if self._script and step:
            self._script.disturb(step, self._parts.renewables_mw[1:])
        if given:
            self._disturbed = True
            self._parts.conditions.replace(given, self._stretch.sigma_mw[row])
        return row

    def _row_of(self, step: int) -> int:
        """Take up the stretch that holds a step. A day's row 0 is the midnight that belongs to the day before."""
        steps = self._stretch_steps
        if not steps.start < step < steps.stop:
            self._take_up(step, *self._forecasts.stretch(step))
        return step - self._stretch_steps.start

    def _take_up(self, step: int, stretch: Stretch, steps: range) -> None:
        self._stretch = stretch
        self._stretch_steps = steps

    def _require_before(self, step: int) -> None:
        if step != self.frame.step + 1:
            raise InputError(f"the observation is of step {step}, and the plant has moved on; fork the newest one")
