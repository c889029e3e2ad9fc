"""Keeping the twin in step with the plant, from what a control room is shown."""

import numpy as np

from hcng_base.arrays import Flags, Floats, Ints
from monitoring.frames import Frame
from plant_models.channels import Channels
from plant_models.inputs import IN_SERVICE, Input
from scenarios.checks.targets import Targets
from scenarios.schema.case import Case
from sim.guard.leaks import LeakFinder
from sim.guard.levers import Levers
from sim.guard.stuck import StuckFinder
from sim.guard.tracker import Tracker
from sim.guard.twin import Twin
from sim.guard.watching import Watched

_LONGEST_DELAY_S = 300  # of a sensor, that is not mistaken for an error of the model
_LEAST_HIDDEN = 0.02  # of a demand
_WORTH_A_SECOND_STEP = 1e-3  # a demand's change, as a share of it


class Estimator:
    """After each step, it takes in the breakers' states and the measured channels. It reads no other channel.

    The twin is given the outages, stuck devices, leaks, sites' outputs and demands that these show. What it then still
    gets wrong of a limited channel is that limit's `offset`, which is added to every prediction.
    """

    def __init__(self, case: Case, twin: Twin, watched: Watched, levers: Levers, channels: Channels) -> None:
        self._twin = twin
        self._watched = watched
        self.state = self._before = twin.state()  # after the last step, and after the one before
        self._conditions = twin.plant.conditions.copy()
        self._setpoints = twin.plant.setpoints.copy()
        self._readings = twin.readings()
        self._no_leaks = np.zeros(2 * len(twin.plant.leak_nodes) + 1)
        self._last_error_mw = 0.0

        inputs = twin.plant.condition_layout.inputs
        measured = set(Targets.of_case(case).find("stuck_sensor", "*"))
        shown = {place: name for place, entry in enumerate(inputs) if (name := _shown_by(entry)) in measured}
        self._outages = np.array([place for place, entry in enumerate(inputs) if entry.declared is IN_SERVICE], int)
        self._sized = np.array(list(shown), int)  # the conditions that a measured channel shows
        self._sizes = _Sensors(list(shown.values()), channels, twin.info.channels)
        self._factors = Tracker(len(shown), usual=1.0)
        self._starved_steps = np.zeros(len(shown), int)  # on end, in which a demand rose to all that could be served
        sites = twin.forecasts.sites
        self._is_demand = (self._sized < sites.start) | (self._sized >= sites.stop)
        kinds = np.array([inputs[place].kind.name for place in shown])
        self._starved_by = np.array([watched.unserved & (watched.element_kinds == kind) for kind in kinds], bool)

        names = [limit.channel.name for limit in watched.limits]
        self._seen = np.array([k for k, name in enumerate(names) if name in measured], int)
        self._limited = _Sensors([names[k] for k in self._seen], channels, twin.info.channels)
        self._offsets = Tracker(len(self._seen), usual=0.0)
        rows = 1 + _LONGEST_DELAY_S // twin.info.step_s
        self._recent = np.tile(self._readings[self._limited.in_twin], (rows, 1))
        self._leak_finder = LeakFinder(case, twin.plant.leak_nodes, measured, channels, twin.info.channels, rows + 1)
        self._stuck_finder = StuckFinder(levers, measured, channels, twin.info.channels, max(rows // 2, 2))
        twin.held = self._stuck_finder.held

    @property
    def beliefs(self) -> Floats:
        """What is in service, where gas leaks, how many devices are stuck, and each demand over its forecast."""
        leaking = self._twin.plant.leaks_kg_s > 0
        demands = self._factors.estimates[self._is_demand]
        return np.concatenate([self._conditions[self._outages], leaking, [len(self._twin.held)], demands])

    def correct(self, frame: Frame, in_service: Floats) -> None:
        """Take in the last step."""
        if not frame.step:
            self._hold(0)
            return
        if not np.array_equal(in_service, self._conditions[self._outages]):
            self._conditions[self._outages] = in_service
            self._step_again()
        assumed = self._conditions[self._sized]
        self._conditions[self._sized] = found = self._sizes_shown(frame)
        changed = (np.abs(found - assumed) > _WORTH_A_SECOND_STEP * assumed) & self._is_demand
        if changed.any():
            self._step_again()
        rises = np.where(changed & (found > assumed), found - assumed, 0.0)
        starved = self._allow_for_shedding(rises) if rises.any() else False
        self._starved_steps = (self._starved_steps + 1) * starved
        self._stuck_finder.update(frame.vector, self._readings, self._step_again)
        self._note_offsets(frame)
        leaks_kg_s = self._twin.plant.leaks_kg_s
        leaks_kg_s[:] = self._leak_finder.leaks_kg_s(frame.step, frame.vector, self._readings, leaks_kg_s)
        self._hold(frame.step)

    def expect(self, step: int, error_mw: float) -> None:
        """Take in the total error of the coming step. If it is stuck, the sites' own sensors have to do."""
        if error_mw != self._last_error_mw:
            self._twin.persistence.hold_total_error(step, error_mw)
        self._last_error_mw = error_mw

    def try_step(self, step: int, setpoints: Floats) -> Floats:
        """The readings after the coming step."""
        twin = self._twin
        twin.go_to(self.state)
        self._conditions, _ = twin.persistence(*twin.forecasts.at(step))
        self._setpoints = setpoints
        self._readings = twin.step(self._conditions, setpoints)
        return self._readings

    def keep_step(self) -> None:
        """The step that was tried last is the one that the plant takes."""
        self._before = self.state
        self.state = self._twin.state()

    def _step_again(self) -> Floats:
        twin = self._twin
        twin.go_to(self._before)
        self._readings = twin.step(self._conditions, self._setpoints)
        self.state = twin.state()
        return self._readings

    def _allow_for_shedding(self, rises: Floats) -> Flags:
        """Meters show the load that was served. If a demand rose to all that can be served, it may be higher still.

        It is then taken to have risen twice as far, and further in each step that bears this out. Once enough is
        supplied, the next reading corrects that. Returns which demands these are.
        """
        found = self._conditions[self._sized]
        self._conditions[self._sized] = found * np.where(rises > 0, 1 + _LEAST_HIDDEN, 1.0)
        starved = (self._starved_by & self._watched.broken(self._step_again())).any(axis=1) & (rises > 0)
        hidden = np.where(starved, np.maximum(rises, _LEAST_HIDDEN * (1 + self._starved_steps) * found), 0.0)
        self._conditions[self._sized] = found + hidden
        self._factors.estimates[starved] *= 1 + hidden[starved] / found[starved]
        self._step_again()
        return starved

    def _sizes_shown(self, frame: Frame) -> Floats:
        """condition = assumed × measured / twin's, followed as a factor on the forecast.

        While the twin cannot serve a demand, a higher reading does not show that the demand is higher.
        """
        forecast = self._twin.forecasts.at(frame.step)[0][self._sized]
        assumed = self._conditions[self._sized]
        read = frame.vector[self._sizes.in_frame]
        expected = self._readings[self._sizes.in_twin]
        with np.errstate(divide="ignore", invalid="ignore"):
            shown = np.where(expected > 0, assumed * (read / expected), read)
            if (shown > assumed).any() and (broken := self._watched.broken(self._readings)).any():
                shown = np.where((self._starved_by & broken).any(axis=1), np.minimum(shown, assumed), shown)
            self._factors.update(read, forecast, np.maximum(shown, 0.0) / forecast)
        return np.where(forecast > 0, self._factors.estimates * forecast, np.fmax(shown, 0.0))

    def _note_offsets(self, frame: Frame) -> None:
        """A reading may be late, so only its distance from all of the twin's recent values counts."""
        recent = self._recent
        recent[frame.step % len(recent)] = expected = self._readings[self._limited.in_twin]
        read = frame.vector[self._limited.in_frame]
        nearest = np.minimum(np.maximum(read, np.fmin.reduce(recent)), np.fmax.reduce(recent))
        self._offsets.update(read, expected, read - nearest)
        self._watched.offsets[self._seen] = self._offsets.estimates

    def _hold(self, step: int) -> None:
        self._twin.persistence.hold(step, np.concatenate([self._conditions, self._no_leaks]))


class _Sensors:
    """Where some channels are in the plant's frames, and among the twin's readings."""

    def __init__(self, names: list[str], plant: Channels, twin: Channels) -> None:
        self.in_frame: Ints = np.array([plant.place(name) for name in names], int)
        self.in_twin: Ints = np.array([twin.place(name) for name in names], int)


def _shown_by(condition: Input) -> str:
    return condition.channel._replace(quantity=condition.declared.shown_by or condition.declared.quantity).name
