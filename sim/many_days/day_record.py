"""Simulating one day and keeping only what the statistics need."""

import base64
from collections.abc import Sequence
from typing import Any

import numpy as np

from hcng_base.arrays import Flags, Floats, Ints
from monitoring.frames import Frame, Observer, RunInfo, Violation, steps_beyond
from monitoring.guard_counts import guard_total
from sim.control.link import ControllerError
from sim.engine.simulation import Simulation
from sim.engine.stock import closing_stock
from sim.many_days.contenders import Contender
from sim.many_days.day_journal import FAILED, Record

# A step's mark has a bit for each kind of limit that it broke, in the order of `KINDS`, and these two.
OUTSIDE_BAND, DAYLIGHT = 1 << 16, 1 << 17
ANY_KIND = OUTSIDE_BAND - 1
NOT_SIMULATED = 1 << 15  # among the kinds' bits, but of no kind: marks each step of a day that has no plan, or failed
MISHAPS = ("fallback_steps", "unknown_setpoints")  # counts that a record has only if they are not zero
_BAND = ("system/renewables/error_mw", "system/plan/band_low_mw", "system/plan/band_high_mw")
_ROUNDING_MW = 1e-6  # a band that is clipped to the sites' range ends exactly where the error does
_CURVE_POINTS = 97
OUTCOMES = ("cost", "max_hvf", "unserved_gas_mwh", "unserved_power_mwh", "plant_violation_minutes", "unserved_cost")


class _Notes(Observer):
    """Keeps some channels of every frame, and the episodes."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names = names
        self.episodes: list[Violation] = []

    def start(self, info: RunInfo) -> None:
        self._places = np.array([info.channels.place(name) for name in self._names])
        self.readings = np.empty((info.steps + 1, len(self._places)))

    def observe(self, frame: Frame) -> None:
        self.readings[frame.step] = frame.vector[self._places]
        self.episodes += frame.events

    def finish(self, summary: dict[str, Any], still_open: list[Violation]) -> None:
        self.episodes += still_open


def simulate_day(
    simulation: Simulation, contender: Contender, *, curves: Sequence[str] = (), daylight: Flags | bool = False
) -> Record:
    """Run a planned day to its end. The channels named in `curves` are kept at evenly spaced times."""
    info = simulation.info
    notes = _Notes([*_BAND, *curves])
    try:
        summary = contender.run_day(simulation, [notes])
    except ControllerError as error:
        return failed_day(str(error), info.steps, daylight)

    readings = notes.readings
    error_mw, low_mw, high_mw = readings[1:, : len(_BAND)].T
    outside = (error_mw < low_mw - _ROUNDING_MW) | (error_mw > high_mw + _ROUNDING_MW)
    marks = simulation.judge.kind_masks[1:] | OUTSIDE_BAND * outside | DAYLIGHT * np.asarray(daylight)
    sampled = readings[np.linspace(0, info.steps, min(_CURVE_POINTS, info.steps + 1)).round().astype(int), len(_BAND) :]
    return {
        "status": "simulated",
        "revision": info.revision,
        **{key: summary[key] for key in OUTCOMES},
        **{key: summary[key] for key in (*MISHAPS, "unknown_steps") if summary.get(key)},
        **guard_total([summary]),
        **closing_stock(simulation),
        "marks": pack_marks(marks),
        "broken": _steps_by_limit(notes.episodes, info.step_s),
        "curves": {name: _pack_curve(curve) for name, curve in zip(curves, sampled.T, strict=True)},
    }


def failed_day(reason: str, steps: int, daylight: Flags | bool = False) -> Record:
    """A day that the controller did not finish. Every step counts against it, and nothing else is known."""
    marks = np.full(steps, NOT_SIMULATED) | DAYLIGHT * np.asarray(daylight)
    return {"status": FAILED, "reason": reason, "marks": pack_marks(marks)}


def _steps_by_limit(episodes: Sequence[Violation], step_s: int) -> list[list[str | int]]:
    """Kind, channel and number of steps."""
    return [[kind, channel, count] for (kind, channel), count in sorted(steps_beyond(episodes, step_s).items())]


def pack_marks(marks: Ints) -> list[int]:
    """A mark, the number of steps that it lasts, the next mark, and so on."""
    firsts = np.flatnonzero(np.diff(marks, prepend=-1))
    return np.column_stack([marks[firsts], np.diff(firsts, append=len(marks))]).ravel().tolist()


def marks_of(record: Record) -> Ints:
    return np.repeat(record["marks"][::2], record["marks"][1::2])


def _pack_curve(values: Floats) -> str:
    return base64.b64encode(values.astype("<f4").tobytes()).decode()


def curve_of(record: Record, channel: str) -> Floats:
    return np.frombuffer(base64.b64decode(record["curves"][channel]), "<f4").astype(float)


def step_periods(steps: int, step_s: int, knots_s: Floats) -> Ints:
    """The period in which each step ends. Steps beyond the last knot join the last period."""
    return np.minimum(np.searchsorted(knots_s, step_s * np.arange(1, steps + 1)) - 1, len(knots_s) - 2)
