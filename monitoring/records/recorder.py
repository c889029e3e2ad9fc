"""Writing a run's folder as the run goes.

Frames are appended to a plain file of float64 rows, which stays readable if the process is killed. When the run ends
they are moved into `frames.parquet`.
"""

import time
from collections.abc import Iterable, Iterator, Sequence
from math import inf
from pathlib import Path
from typing import Any

import numpy as np

from hcng_base.arrays import Floats, Ints
from hcng_base.files import replacing, writing
from monitoring.frames import Frame, Observer, RunInfo, Violation
from monitoring.records.parquet import write_parquet
from monitoring.records.recording import RAW_FRAMES, RUN_FORMAT, Recording, Stage, raw_groups
from monitoring.records.tables import csv_line, write_csv, write_json

_FLUSH_S = 0.25
_VIOLATION_COLUMNS = ("kind", "element", "start_s", "end_s", "worst", "limit", "channel")


class Recorder(Observer):
    """Stores a run's frames, violations and summary. `settings` is stored as given, to say how the run was made."""

    def __init__(self, folder: Path, settings: dict[str, Any]) -> None:
        self._folder = folder
        self._settings = settings

    def start(self, info: RunInfo) -> None:
        """Prepare the folder, and open its files to add to them."""
        self._info = info
        self._flushed_s = -inf
        self._closed = False
        self._last_step = self._prepare()
        with writing(self._folder):
            self._frames = (self._folder / RAW_FRAMES).open("ab", buffering=1 << 20)
            self._violations = (self._folder / "violations.csv").open("a", encoding="utf-8")

    def _prepare(self) -> int:
        """Make the files ready to be added to. Returns the step of the last frame in them."""
        write_json(self._folder / "summary.json", {"complete": False})
        with writing(self._folder):
            (self._folder / "frames.parquet").unlink(missing_ok=True)  # an earlier run's must not pass for this one's
            (self._folder / RAW_FRAMES).write_bytes(b"")
        write_csv(self._folder / "violations.csv", _VIOLATION_COLUMNS, [])
        self._describe([])  # last, so that a folder that has a run.json is whole
        return -1

    def _describe(self, stages: Sequence[Stage]) -> None:
        about = {"format": RUN_FORMAT, "settings": self._settings, "info": self._info.to_dict()}
        if stages:
            about["stages"] = [{"last_step": stage.last_step, "info": stage.info.to_dict()} for stage in stages]
        write_json(self._folder / "run.json", about, indent=None)

    def observe(self, frame: Frame) -> None:
        """Add a frame and the violations that ended in it. They are flushed a few times a second."""
        try:
            self._frames.write(frame.vector.data)
            self._last_step = frame.step
            if frame.events:
                self._write_ended(frame.events)
            now_s = time.monotonic()
            if now_s - self._flushed_s > _FLUSH_S:
                self._flushed_s = now_s
                self.flush()
        except OSError:
            with writing(self._folder):
                raise

    def flush(self) -> None:
        """Hand all that was observed to the system, which keeps it if this process is killed."""
        try:
            self._frames.flush()
            self._violations.flush()
        except OSError:
            with writing(self._folder):
                raise

    def _write_ended(self, violations: Iterable[Violation]) -> None:
        ended = (violation for violation in violations if violation.end_s is not None)
        self._violations.writelines(csv_line(getattr(v, key) for key in _VIOLATION_COLUMNS) for v in ended)

    def close_files(self, still_open: list[Violation]) -> None:
        """Close the records, which counts towards the run's time. `finish` then adds the summary."""
        with writing(self._folder), self._frames, self._violations:
            self._write_ended(still_open)
        _pack_frames(self._folder, self._info)
        self._closed = True

    def finish(self, summary: dict[str, Any], still_open: list[Violation]) -> None:
        """A summary is stored only if the records bear it out, which after a full disk they may not."""
        if self._closed and summary["steps"] == self._last_step:
            write_json(self._folder / "summary.json", summary)


class ResumingRecorder(Recorder):
    """Continues a recording, after adding the `unrecorded` frames. `ended` replaces its violations.

    An earlier release's folder takes this release's channels and limits, and its own are kept among the `stages`.
    Wherever `start` is cut short, the folder still holds every frame that it had.
    """

    def __init__(
        self, recording: Recording, stages: Sequence[Stage], unrecorded: Sequence[Floats], ended: Sequence[Violation]
    ) -> None:
        super().__init__(Path(recording.folder), recording.settings)
        self._recording = recording
        self._stages = stages
        self._unrecorded = unrecorded
        self._ended = ended

    def _prepare(self) -> int:
        folder = self._folder
        frames = self._recording.count_frames()
        write_json(folder / "summary.json", {"complete": False})
        if self._recording.info.revision < self._info.revision:
            if (folder / RAW_FRAMES).is_file():  # only Parquet names its channels, and so reads under either run.json
                _pack_frames(folder, self._recording.info)
            self._describe(self._stages)
            self._recording = Recording.open(folder)
        elif Recording.open(folder).settings != self._recording.settings:
            self._describe(self._stages)
        with writing(folder):
            if not (folder / RAW_FRAMES).is_file():
                with replacing(folder / RAW_FRAMES, "frames") as draft, draft.open("wb") as file:
                    file.writelines(rows.tobytes() for rows in self._recording.groups())
            (folder / "frames.parquet").unlink(missing_ok=True)
            with (folder / RAW_FRAMES).open("ab") as raw:
                raw.truncate(8 * len(self._info.channels) * frames)  # a killed run may have left half a row
                raw.writelines(vector.data for vector in self._unrecorded)
        rows = ([getattr(violation, key) for key in _VIOLATION_COLUMNS] for violation in self._ended)
        write_csv(folder / "violations.csv", _VIOLATION_COLUMNS, rows)
        return frames + len(self._unrecorded) - 1


def _pack_frames(folder: Path, info: RunInfo) -> None:
    """Turn the raw frames into Parquet. They are deleted only once that file is whole."""
    raw = folder / RAW_FRAMES
    with writing(folder):
        with replacing(folder / "frames.parquet", "frames") as draft:
            groups = _with_times(raw_groups(raw, len(info.channels)), info.step_s)
            write_parquet(draft, ["time_s", *info.channels.names], groups)
        raw.unlink()


def _with_times(groups: Iterable[Floats], step_s: int) -> Iterator[tuple[Ints, Floats]]:
    first = 0
    for rows in groups:
        yield step_s * np.arange(first, first + len(rows)), rows
        first += len(rows)
