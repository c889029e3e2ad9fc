"""A run's folder, read and checked for `replay` and `resume`."""

from collections.abc import Iterator
from itertools import repeat
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hcng_base.arrays import Floats
from hcng_base.errors import InputError
from monitoring.frames import Frame
from monitoring.records.recording import JOURNAL_FILE, Recording
from sim.control.link import Decision
from sim.control.unknown_setpoints import UnknownSetpoints
from sim.runs.input_files import CASE_FILE, rebuild
from sim.runs.journal import read_journal

_EARLIER_TOLERANCE = 1e-9  # of a value's size, or of 1 if that is more
CORRECTIONS = (
    "An earlier release recorded this run, and corrections to the plant since then can be the cause: see "
    '"Corrections that change a replay" in docs/replay.md'
)


class Difference(NamedTuple):
    """The first channel in which a frame is not what was recorded. The values are text, since one may be NaN."""

    step: int
    time_s: int
    channel: str
    recorded: str
    replayed: str

    def __str__(self) -> str:
        return (
            f"step {self.step} ({self.time_s} s), where {self.channel} was recorded as {self.recorded} "
            f"and is now {self.replayed}"
        )


class StoredRun:
    """A recording, its journal, and its `simulation` rebuilt at step 0. Nothing here writes to the folder."""

    def __init__(self, recording: Recording) -> None:
        self.recording = recording
        self.folder = Path(recording.folder)
        info = recording.info
        self.simulation = rebuild(self.folder, recording.settings, planned=info.risk is not None)
        built = self.simulation.info
        names = info.channels.names
        fits = self.simulation.extends(names) if info.revision < built.revision else names == built.channels.names
        if not fits or (built.step_s, built.steps) != (info.step_s, info.steps):
            raise InputError(
                f"{self.folder}: {CASE_FILE} gives other channels or steps than were recorded; restore the folder from "
                "a copy, or use the release of hcng-sim that made it"
            )
        self.last_step = recording.count_frames() - 1  # -1 if the run was killed before its first frame
        self.last_journalled_step = 0
        self.fallback_steps = 0
        self.unknown_setpoints = UnknownSetpoints()
        for step, decision in self._entries():
            self.last_journalled_step = step
            self.unknown_setpoints.add(decision.unknown)
            if decision.fallback is not None:
                self.fallback_steps += 1
        summary = recording.summary
        if self.last_step > info.steps or summary.get("steps", self.last_step) != self.last_step:
            raise InputError(
                f"{self.folder}: holds {self.last_step + 1} frames, which is not what the run recorded; restore it "
                "from a copy, or run again"
            )
        if summary.get("fallback_steps", 0) > self.fallback_steps:
            raise InputError(f"{self.folder / JOURNAL_FILE}: has lost lines; restore it from a copy, or run again")

    def difference(self, frame: Frame, recorded: Floats) -> Difference | None:
        """Where a frame departs from its record, if it does, in the channels that were recorded.

        Bits are compared: NaN equals itself, and -0.0 is not 0.0. An earlier release may have rounded otherwise.
        """
        width = len(self.recording.info_at(frame.step).channels)
        was = recorded[:width]
        now = frame.vector[:width]
        if now.tobytes() == was.tobytes():
            return None
        differs = now.view(np.uint64) != was.view(np.uint64)
        if self.recording.from_earlier_release:
            with np.errstate(invalid="ignore"):
                close = np.abs(now - was) / np.maximum(np.abs(was), 1) <= _EARLIER_TOLERANCE
            differs &= ~(close | (np.isnan(now) & np.isnan(was)))
        if not differs.any():
            return None
        k = int(differs.argmax())
        return Difference(frame.step, frame.time_s, frame.channels.names[k], repr(float(was[k])), repr(float(now[k])))

    def decisions(self) -> Iterator[Decision]:
        """The decision of each step from 1 on, without end: past the journal, every step follows the plan."""
        before = 0
        for step, decision in self._entries():
            yield from repeat(Decision(), step - before - 1)
            yield decision
            before = step
        yield from repeat(Decision())

    def _entries(self) -> Iterator[tuple[int, Decision]]:
        return read_journal(self.folder, self.simulation.setpoint_names, self.recording.info.steps)
