"""One step after another: disturbance, controller, plant, frame, limit checks."""

import hashlib
import json
import logging
import uuid
from collections.abc import Mapping, Sequence
from functools import cached_property
from math import isfinite
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from dispatch.bands import fit_band
from dispatch.plan import Plan
from dispatch.policy import AffinePolicy, case_setpoints
from dispatch.settings import Settings
from hcng_base.arrays import Floats, joiner, widened
from hcng_base.errors import InputError
from monitoring.frames import Frame, RunInfo, Values, Violation
from monitoring.limits.judge import Judge
from monitoring.limits.of_case import case_limits
from plant_models.channels import Channel, Channels
from plant_models.gas.properties import carried_gas, gas_names
from plant_models.plant import Plant
from plant_models.state import GasState, PlantState
from scenarios.forecast.history import RealDay
from scenarios.forecast.outlook import Outlook
from scenarios.loading import require_checked
from scenarios.schema.case import Case
from scenarios.schema.profile import sample
from scenarios.schema.script import Event
from sim.engine import snapshots
from sim.engine.script import Script, require_events
from sim.engine.weather import RecordedDay, Weather, weather

log = logging.getLogger(__name__)
_CHUNK_STEPS = 1440


class Observation(NamedTuple):
    """What a controller knows when it chooses the set-points for a step. Sensor faults act on all of it."""

    step: int
    time_s: int  # at the end of the step
    error_mw: float  # the renewables' available output less their forecast, at that time
    frame: Frame  # the last one
    setpoints: Values  # what the plan, or else the case, would command


class Simulation:
    """A case under a plan, or under its own values if there is none. Call `step` until `done`.

    `deviation` is "model" (random, from `seed`), "zero", "high", "low", or a `RealDay`. With `days` above one, the
    day's plan and profiles repeat, and the state carries over. The case's events and sensor faults act from step 1.
    """

    def __init__(
        self,
        case: Case,
        plan: Plan | None = None,
        *,
        deviation: str | RealDay | RecordedDay | Weather = "model",
        seed: int = 0,
        days: int = 1,
    ) -> None:
        require_loaded(case, plan)
        if plan:
            plan.require_case(case)
        self.case = case
        self.plan = plan
        self._outlook = plan.outlook if plan else _own_outlook(case, deviation)
        if plan and isinstance(deviation, RealDay) and not _planned_for(plan, deviation.forecast_mw(case)):
            log.warning(
                "Warning: the plan was made for another forecast than that of %s, so the difference counts as error "
                "and its risk does not apply. Plan with the same real day.",
                deviation.day,
            )
        band = plan.band if plan else fit_band(self._outlook, Settings())
        self._weather = deviation if callable(deviation) else weather(case, self._outlook, band, deviation, seed)
        self._step_s = case.time.step_s
        self._day_steps = _steps_in(self._outlook.horizon_s, self._step_s, days)

        self._plant = plant = Plant(case)
        self._policy = AffinePolicy(plan, plant.setpoint_layout, plant.setpoints) if plan else None
        self._renewables = np.zeros(2)
        parts = [*plant.parts, self._renewables, *([self._policy.readings] if self._policy else [])]
        self._readings = joiner(parts + [block.flat for block in plant.appended])
        own = [Channel("system", "renewables", quantity) for quantity in ("forecast_mw", "error_mw")]
        planned = self._policy.channels if self._policy else []
        appended = [channel for block in plant.appended for channel in block.channels]
        channels = Channels([*plant.channels, *own, *planned, *appended])
        self._first_appended = len(channels) - len(appended)
        risk = plan.settings.risk if plan else None
        steps = int(days) * self._day_steps
        limits = case_limits(case, channels)
        run_id = uuid.uuid4().hex[:12]
        self.info = RunInfo(run_id, case.name, self._step_s, steps, risk, channels, limits, case.unserved)
        self.judge = Judge(self.info)

        self._chunk = range(0)  # the steps whose conditions have been sampled
        self._day = -1
        self._script: Script | None = None
        self._prepare(0)
        plant.start(_gas_state(case, plan) if plan else None)
        self.frame = self._read(0)
        self._seed = seed
        self._injected: list[Event] = []
        if case.events or case.sensors:
            self._script = self._new_script()

    @property
    def done(self) -> bool:
        """Whether the last step has been taken."""
        return self.frame.step >= self.info.steps

    @property
    def setpoint_names(self) -> list[str]:
        """All that `step` can be given."""
        return self._plant.setpoint_layout.channels.names

    @property
    def measured(self) -> Frame:
        """The last frame as the sensors give it."""
        return self._script.seen(self.frame) if self._script else self.frame

    @property
    def plant_state(self) -> PlantState:
        """A copy of the plant's levels, outputs, positions, pressures and compositions after the last step."""
        return self._plant.snapshot()

    def observe(self) -> Observation:
        """Look at the coming step without taking it."""
        step = self.frame.step + 1
        error_mw = self._prepare(step)
        setpoints = Values(self._plant.setpoint_layout.channels, self._plant.setpoints.copy())
        return Observation(step, step * self._step_s, error_mw, self.measured, setpoints)

    def step(self, setpoints: Mapping[str, float] | None = None, events: Sequence[Event] = ()) -> Frame:
        """Advance by one step. Any `setpoints` given replace the plan's, for this step alone.

        Any `events` join the case's own, from this step on.
        """
        step = self.frame.step + 1
        if events:
            require_events(self.case, events)
            self._inject(events)
        self._prepare(step)
        if setpoints is not None:
            self._override(setpoints)
        if self._script:
            self._script.step_plant(step)
        else:
            self._plant.step()
        self.frame = self._read(step)
        if self._script:
            self._script.measure(self.frame)
        return self.frame

    def summary(self) -> dict[str, Any]:
        """Of the steps so far."""
        return self.judge.summary(self.frame.step)

    def device_faults(self) -> dict[str, str]:
        """The set-points that could not act in the last step, each "stuck" or "tripped"."""
        tripped = self._plant.tripped()
        faults = dict.fromkeys(self._script.stuck(self.frame.step) if self._script else [], "stuck")
        for entry in self._plant.setpoint_layout.inputs if tripped else ():
            if (entry.kind.name, entry.element.name) in tripped and not entry.declared.survives_trip:
                faults[entry.channel.name] = "tripped"
        return faults

    def recorded_day(self) -> RecordedDay:
        """The forecast and the errors of the day that is under way."""
        return RecordedDay(self._outlook, self._errors_mw)

    def snapshot(self) -> dict[str, np.ndarray]:
        """Copies of all that later steps depend on, as arrays that `numpy.savez` stores without pickle."""
        frame = self.frame
        return {
            "identity": np.array(f"format {snapshots.SNAPSHOT_FORMAT}, {self._identity}"),
            "position": np.array([frame.step, frame.kind_mask, self._chunk.start]),
            "channels": np.array(self._packed_names),
            "frame": frame.vector.copy(),
            "frame_events": np.array(json.dumps(frame.events)),
            "injected": np.array(json.dumps([event.model_dump(exclude_defaults=True) for event in self._injected])),
            **self.plant_state.to_arrays(snapshots.PLANT),
            **snapshots.copies(snapshots.JUDGE, self.judge.state()),
            **snapshots.copies(snapshots.SCRIPT, self._script.state() if self._script else {}),
        }

    def extends(self, names: Sequence[str]) -> bool:
        """Whether these are its channels, less at most some that were appended, as an earlier release had them."""
        return len(names) >= self._first_appended and list(names) == self.info.channels.names[: len(names)]

    def restore(self, snapshot: Mapping[str, np.ndarray]) -> None:
        """Go to a snapshot of a simulation that was made with the same arguments. The same bits follow.

        Channels that an earlier release's snapshot lacks are NaN until the next step, and totals that it lacks None.
        """
        snapshot = self._in_present_format(snapshot)
        step, kind_mask, chunk_start = snapshot["position"].tolist()
        injected = [Event.model_validate(row) for row in json.loads(str(snapshot.get("injected", "[]")))]
        if injected != self._injected:
            self._script = self._new_script() if self.case.script else None
            self._injected = []
            self._plant.leaks_kg_s[:] = self._plant.holes_m2[:] = 0.0
            self._inject(injected)
        self._plant.restore(PlantState.from_arrays(snapshot, snapshots.PLANT))
        self.judge.restore(snapshots.part(snapshots.JUDGE, snapshot), step)
        snapshots.overwrite(self._script.state() if self._script else {}, snapshots.part(snapshots.SCRIPT, snapshot))
        self._sample_from(chunk_start)  # the weather follows from the seed, so it is drawn again
        events = tuple(Violation(*row) for row in json.loads(str(snapshot["frame_events"])))
        vector = widened(snapshot["frame"], len(self.info.channels))
        self.frame = Frame(self.info.channels, vector, step, step * self._step_s, kind_mask, events)

    def _in_present_format(self, snapshot: snapshots.Snapshot) -> snapshots.Snapshot:
        """Raises `InputError` if the snapshot is not of this simulation."""
        found = str(snapshot.get("identity"))
        if found == f"format 1, {self._identity}, {self._first_appended} channels":
            channels = self.info.channels[: self._first_appended]
            return snapshots.from_format_1(snapshot, self.case, channels, like=self.plant_state)
        if found == f"format {snapshots.SNAPSHOT_FORMAT}, {self._identity}":
            names = snapshot["channels"].item()
            if self._packed_names.startswith(names) and len(snapshot["frame"]) >= self._first_appended:
                return snapshot
            found += ", with other channels"
        raise InputError(
            f"the snapshot is of another simulation ({found:.200}, not {self._identity}); "
            "give the same case, events, plan and days, with that release or a later one"
        )

    @cached_property
    def _identity(self) -> str:
        script = hashlib.sha256(json.dumps(self.case.script).encode()).hexdigest()[:8]
        return f"case {self.case.fingerprint}, events {script}, {self.info.steps} steps of {self._step_s} s"

    @cached_property
    def _packed_names(self) -> bytes:
        return snapshots.packed_names(self.info.channels)

    def _new_script(self) -> Script:
        commanded = (f"{c.kind}/{c.element}/commanded_{c.quantity}" for c in self._plant.setpoint_layout.channels)
        self._plant.setpoints[:] = [self.frame[name] for name in commanded]  # `observe` may have written the next ones
        return Script(self.case, self._plant, self.frame, self._seed, self.info.steps * self._step_s)

    def _inject(self, events: Sequence[Event]) -> None:
        for event in events:
            self._script = self._script or self._new_script()
            self._script.add(event)
            self._injected.append(event)

    def _prepare(self, step: int) -> float:
        """Write the conditions at the end of a step, and the set-points that answer them. Returns the error seen."""
        if step not in self._chunk:
            self._sample_from(step)
        plant = self._plant
        row = step - self._chunk.start
        plant.conditions[:] = self._conditions[row]
        self._renewables[:] = self._renewable_totals[row]
        error_mw = self._script.disturb(step, self._renewables[1:]) if self._script else float(self._renewables[1])
        if self._policy:
            self._policy.decide(self._time_s[row], error_mw)
        else:
            plant.setpoints[:] = self._case_setpoints[row]
        return error_mw

    def _sample_from(self, step: int) -> None:
        if step > self.info.steps:
            raise InputError(f"the simulation ended with step {self.info.steps}; stop when `done`, or give more `days`")
        day = max(step - 1, 0) // self._day_steps
        if day != self._day:
            self._day = day
            self._errors_mw = self._weather(day, self._step_s * np.arange(self._day_steps + 1.0))
        first = step - day * self._day_steps
        last = min(first + _CHUNK_STEPS, self._day_steps)
        self._chunk = range(step, step + last - first + 1)
        self._time_s = time_s = self._step_s * np.arange(first, last + 1.0)
        layout = self._plant.condition_layout
        forecast_mw = self._outlook.forecast_at(time_s)
        errors_mw = self._errors_mw[:, first : last + 1]
        conditions = sample(layout.profiles, time_s)
        conditions[layout.span("available_mw")] = forecast_mw + errors_mw
        self._conditions = conditions.T.copy()
        self._renewable_totals = np.column_stack([forecast_mw.sum(axis=0), errors_mw.sum(axis=0)])
        if not self._policy:
            self._case_setpoints = case_setpoints(
                self.case, self._plant.setpoint_layout, self._outlook, time_s
            ).T.copy()

    def _override(self, setpoints: Mapping[str, float]) -> None:
        if not isinstance(setpoints, Mapping):
            raise InputError(f"set-points are {setpoints!r:.60}; expected a mapping from names to numbers")
        for name, value in setpoints.items():
            if not (isinstance(value, float | Real) and isfinite(value)):
                raise InputError(f"set-point {name!r} is {value!r:.60}; expected a finite number")
            self._plant.setpoints[self._plant.setpoint_layout.channels.place(name)] = value

    def _read(self, step: int) -> Frame:
        if self._policy:
            self._policy.note_commands()
        return self.judge.frame(self._readings(), step)


def require_loaded(case: object, plan: object = None) -> None:
    """Commands take names and paths, so it is natural to try them here too."""
    require_checked(case)
    if not isinstance(plan, Plan | None):
        shown = f"{plan!r:.60}".partition("\n")[0]
        raise InputError(f"the plan is {shown}; expected what make_plan or load_plan returns")


def _planned_for(plan: Plan, forecast_mw: Floats) -> bool:
    planned_mw = plan.outlook.forecast_mw
    return planned_mw.shape == forecast_mw.shape and np.allclose(planned_mw, forecast_mw)


def _own_outlook(case: Case, deviation: object) -> Outlook:
    if isinstance(deviation, RecordedDay):
        return deviation.outlook
    return deviation.outlook(case) if isinstance(deviation, RealDay) else Outlook.of_case(case)


def _steps_in(horizon_s: int, step_s: int, days: int) -> int:
    if not (isinstance(days, int | np.integer) and 1 <= days <= 3660):
        raise InputError(f"days is {days!r}; expected a whole number from 1 to 3660")
    if horizon_s % step_s:
        raise InputError(f"{horizon_s / 3600:g} hours is not a whole number of {step_s} s steps; change time.step_s")
    return horizon_s // step_s


def _gas_state(case: Case, plan: Plan) -> GasState:
    start = plan.start
    width = len(gas_names(carried_gas(case)))
    return GasState(start.pressure_bar, start.node_mix.reshape(-1, width), start.pipe_mix)
