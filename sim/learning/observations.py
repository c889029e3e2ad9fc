"""What an agent sees: a controller's `Observation` and the forecast, as one vector of numbers from -1 to 1."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hcng_base.arrays import Floats, Ints
from hcng_base.errors import InputError
from plant_models.channels import Channels
from plant_models.compiled import inner, kernel
from scenarios.checks.targets import Targets
from scenarios.forecast.outlook import Outlook
from scenarios.schema.case import Case
from scenarios.schema.declaration import Span
from sim.engine.observation import Observation
from sim.learning.actions import Departures
from sim.learning.choices import Choice, chosen

Scaled = NDArray[np.float32]
_DAY_S = 86_400


class ObservationScaler:
    """In order: the time, the forecast, the error, the plan's set-points, the readings, and the share that is unknown.

    A range's ends become ±0.5, so that a broken limit can still be seen. A value that is unknown becomes 0.
    """

    def __init__(
        self,
        case: Case,
        outlook: Outlook,
        ranges: Mapping[str, Span],
        departures: Departures,
        readings: Choice | None,
        forecast_hours: int,
    ) -> None:
        measured = Targets.of_case(case).find("stuck_sensor", "*")
        if readings is None:
            readings = [name for name in measured if name in ranges]
        given = chosen("readings", readings, measured, "measured channel")
        self._readings = list(given)

        rating_mw = float(outlook.rating_mw.sum()) or 1.0
        known_ahead = _known_ahead(outlook, case.time.step_s, forecast_hours, rating_mw)
        self._known_ahead = np.column_stack(list(known_ahead.values()))
        planned = [f"plan/{name}" for name in departures.names]
        self.names = [*known_ahead, "error", *planned, *self._readings, "unknown_share"]

        spans = [(-rating_mw / 2, rating_mw / 2)]
        reaches = zip(departures.names, departures.reach, strict=True)
        spans += [ranges.get(name, (-reach, reach)) for name, reach in reaches]
        spans += [_range(name, span, ranges) for name, span in given.items()]
        self._scales = np.array([((low + high) / 2, high - low) for low, high in spans])
        self._setpoint_places = departures.places
        self._channels: Channels | None = None

    def __call__(self, seen: Observation) -> Scaled:
        frame = seen.frame
        if frame.channels is not self._channels:  # a scripted leak, for one, moves some channels
            self._reading_places = np.array([frame.channels.place(name) for name in self._readings], np.int64)
            self._channels = frame.channels
        scaled = np.empty(len(self.names), np.float32)
        _scale(
            self._known_ahead,
            self._scales,
            self._setpoint_places,
            self._reading_places,
            seen.step,
            seen.error_mw,
            seen.setpoints.vector,
            frame.vector,
            scaled,
        )
        return scaled


def _known_ahead(outlook: Outlook, step_s: int, forecast_hours: int, rating_mw: float) -> dict[str, Floats]:
    """The entries that no weather or event changes, at the end of each step of the day."""
    time_s = step_s * np.arange(1.0, outlook.horizon_s // step_s + 1)
    angle = 2 * np.pi * time_s / _DAY_S
    entries = {"time/sin": np.sin(angle), "time/cos": np.cos(angle), "time/elapsed": time_s / outlook.horizon_s}
    for hours in range(forecast_hours + 1):
        entries[f"forecast/{hours}h"] = outlook.forecast_at(time_s + 3600 * hours).sum(axis=0) / rating_mw
    return {name: values.clip(-1, 1) for name, values in entries.items()}


def _range(name: str, given: Any, ranges: Mapping[str, Span]) -> Span:
    if given is None and name in ranges:
        return ranges[name]
    try:
        low, high = np.array(given, float).tolist()
        if -np.inf < low < high < np.inf:
            return low, high
    except (TypeError, ValueError):
        pass
    fault = "has no range in the case" if given is None else f"has the range {given!r:.60}"
    raise InputError(f"`readings`: {name} {fault}; give its low and high ends, as in {{{name!r}: (0, 100)}}")


@kernel
def _scale(
    known_ahead: Floats,
    scales: Floats,
    setpoint_places: Ints,
    reading_places: Ints,
    step: int,
    error_mw: float,
    setpoints: Floats,
    frame: Floats,
    scaled: Scaled,
) -> None:
    """`scales` has a row of middle and width for the error, then for each set-point, then for each reading."""
    day_steps, first = known_ahead.shape
    for k in range(first):
        scaled[k] = known_ahead[(step - 1) % day_steps, k]
    unknown = 0
    for k in range(len(scales)):
        value = _value(k, error_mw, setpoints, setpoint_places, frame, reading_places)
        if np.isfinite(value):
            scaled[first + k] = min(max((value - scales[k, 0]) / scales[k, 1], -1.0), 1.0)
        else:
            scaled[first + k] = 0.0
            unknown += 1
    scaled[-1] = unknown / len(scales)


@inner
def _value(
    k: int, error_mw: float, setpoints: Floats, setpoint_places: Ints, frame: Floats, reading_places: Ints
) -> float:
    if k == 0:
        return error_mw
    if k <= len(setpoint_places):
        return setpoints[setpoint_places[k - 1]]
    return frame[reading_places[k - 1 - len(setpoint_places)]]
