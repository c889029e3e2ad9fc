"""A case's days as they really come: the weather, the events and the sensors. It can be stored and taken up again."""

import hashlib
import json
import logging
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from dispatch.bands import fit_band
from dispatch.plan import Plan
from dispatch.settings import Settings
from hcng_base.arrays import Floats, widened
from hcng_base.errors import InputError
from monitoring.frames import Frame, Violation
from plant_models.state import PlantState
from scenarios.forecast.history import RealDay
from scenarios.forecast.outlook import Outlook
from scenarios.loading import require_checked
from scenarios.schema.case import Case
from scenarios.schema.script import Event
from sim.engine import snapshots
from sim.engine.conditions import Given
from sim.engine.forecasts import Forecasts, Stretch
from sim.engine.forks import Fork, SparePlant
from sim.engine.planned_plant import PlannedPlant
from sim.engine.stepper import Stepper
from sim.engine.weather import RecordedDay, Weather, weather

log = logging.getLogger(__name__)


class Simulation(Stepper):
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
        outlook = plan.outlook if plan else _own_outlook(case, deviation)
        if plan and isinstance(deviation, RealDay) and not _planned_for(plan, deviation.forecast_mw(case)):
            log.warning(
                "Warning: the plan was made for another forecast than that of %s, so the difference counts as error "
                "and its risk does not apply. Plan with the same real day.",
                deviation.day,
            )
        band = plan.band if plan else fit_band(outlook, Settings())
        self._weather = deviation if callable(deviation) else weather(case, outlook, band, deviation, seed)
        self._deviation = deviation
        self._day = -1  # whose errors have been drawn

        super().__init__(case, Forecasts(case, plan, outlook, days), seed)
        self.plan = plan
        self._parts = parts = PlannedPlant(case, plan, self._forecasts)
        self._spare = SparePlant(case, plan, self._forecasts)
        self.info = parts.info
        self.judge = parts.judge
        self._prepare(0, None)
        parts.start()
        self.frame = parts.read(0)
        if case.events or case.sensors:
            self._script = self._new_script()

    @property
    def outlook(self) -> Outlook:
        """The renewables' forecast, and how its errors behave."""
        return self._forecasts.outlook

    def in_service(self) -> Floats:
        """What the breakers showed in the last step: a value for each condition named `in_service`, in their order."""
        return self._parts.plant.in_service()

    def fork(self) -> Fork:
        """A copy of the plant to try actions on. It knows nothing of the weather or the events to come."""
        return Fork(self, self._spare)

    def _fork_before(self, step: int, error_mw: float | None) -> Fork:
        self._require_before(step)
        return Fork(self, self._spare, error_mw)

    def _take_up(self, step: int, stretch: Stretch, steps: range) -> None:
        """Add the day's errors to a stretch of the forecast."""
        forecasts = self._forecasts
        day = forecasts.day_of(step)
        if day != self._day:
            self._errors_mw = self._weather(day, forecasts.step_s * np.arange(forecasts.day_steps + 1.0))
            self._day = day
        errors_mw = self._errors_mw[:, stretch.first : stretch.first + len(steps)]
        self._conditions = stretch.conditions.copy()
        self._conditions[:, forecasts.sites] += errors_mw.T
        self._renewables_mw = np.column_stack([stretch.forecast_mw, errors_mw.sum(axis=0)])
        super()._take_up(step, stretch, steps)

    def _expect(self, row: int) -> None:
        parts = self._parts
        parts.plant.conditions[:] = self._conditions[row]
        parts.renewables_mw[:] = self._renewables_mw[row]
        if self._disturbed:
            parts.plant.leaks_kg_s[:] = parts.plant.holes_m2[:] = 0.0

    def recorded_day(self) -> RecordedDay:
        """The forecast and the errors of the day that is under way."""
        return RecordedDay(self._forecasts.outlook, self._errors_mw)

    def snapshot(self) -> dict[str, np.ndarray]:
        """Copies of all that later steps depend on, as arrays that `numpy.savez` stores without pickle."""
        frame = self.frame
        return {
            "identity": np.array(f"format {snapshots.SNAPSHOT_FORMAT}, {self._identity}"),
            "position": np.array([frame.step, frame.kind_mask, self._stretch_steps.start]),
            "origin": np.array(self._origin),
            "given": np.array(self._given or [[], []], float),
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
        return len(names) >= self._parts.first_appended and list(names) == self.info.channels.names[: len(names)]

    def restore(self, snapshot: Mapping[str, np.ndarray]) -> None:
        """Go to a snapshot of a simulation that was made with the same arguments. The same bits follow.

        Channels that an earlier release's snapshot lacks are NaN until the next step, and totals that it lacks None.
        A snapshot of another plan, deviation or seed gives a branch, which goes on under this simulation's own.
        """
        snapshot = self._in_present_format(snapshot)
        if str(snapshot.get("origin", self._origin)) != self._origin:
            log.warning(
                "Warning: the snapshot is of %.200s. Its state is taken, and goes on under %s",
                snapshot["origin"],
                self._origin,
            )
        step, kind_mask, _ = snapshot["position"].tolist()
        injected = [Event.model_validate(row) for row in json.loads(str(snapshot.get("injected", "[]")))]
        if injected != self._injected:
            self._script = self._new_script() if self.case.script else None
            self._injected = []
            self._inject(injected)
        self._parts.plant.restore(PlantState.from_arrays(snapshot, snapshots.PLANT))
        self.judge.restore(snapshots.part(snapshots.JUDGE, snapshot), step)
        snapshots.overwrite(self._script.state() if self._script else {}, snapshots.part(snapshots.SCRIPT, snapshot))
        places, values = snapshot.get("given", np.zeros((2, 0)))
        self._given = Given(places.astype(int).tolist(), values.tolist()) if len(places) else None
        self._row_of(step)  # the weather follows from the seed, so it is drawn again
        events = tuple(Violation(*row) for row in json.loads(str(snapshot["frame_events"])))
        vector = widened(snapshot["frame"], len(self.info.channels))
        self.frame = Frame(self.info.channels, vector, step, step * self.info.step_s, kind_mask, events)

    def branch(self, snapshot: snapshots.Snapshot, errors: Weather) -> None:
        """Go to one of its own snapshots, and on from there in other weather. That spares building a second plant."""
        self._weather = errors
        self._day = -1
        self._stretch_steps = range(0)
        self.restore(snapshot)

    def _in_present_format(self, snapshot: snapshots.Snapshot) -> snapshots.Snapshot:
        """Raises `InputError` if the snapshot is not of this simulation."""
        if not isinstance(snapshot, Mapping):
            raise InputError(f"the snapshot is {snapshot!r:.60}; expected what `snapshot` returns")
        found = str(snapshot.get("identity"))
        if found == f"format 1, {self._identity}, {self._parts.first_appended} channels":
            channels = self.info.channels[: self._parts.first_appended]
            return snapshots.from_format_1(snapshot, self.case, channels, like=self.plant_state)
        if found == f"format {snapshots.SNAPSHOT_FORMAT}, {self._identity}":
            names = snapshot["channels"].item()
            if self._packed_names.startswith(names) and len(snapshot["frame"]) >= self._parts.first_appended:
                return snapshot
            found += ", with other channels"
        raise InputError(
            f"the snapshot is of another simulation ({found:.200}, not {self._identity}); "
            "give the same case, events, plan and days, with that release or a later one"
        )

    @cached_property
    def _identity(self) -> str:
        script = hashlib.sha256(json.dumps(self.case.script).encode()).hexdigest()[:8]
        return f"case {self.case.fingerprint}, events {script}, {self.info.steps} steps of {self.info.step_s} s"

    @cached_property
    def _origin(self) -> str:
        """What later steps depend on, besides the state and the `_identity`."""
        plan = f"plan {self.plan.content_digest}" if self.plan else "no plan"
        deviation = f"deviation {self._deviation}" if isinstance(self._deviation, str) else "given errors"
        return f"{plan}, {deviation} and seed {self._seed}"

    @cached_property
    def _packed_names(self) -> bytes:
        return snapshots.packed_names(self.info.channels)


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
