"""Reading back the folder that a `Recorder` wrote."""

import csv
import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from hcng_base.arrays import Floats, widened
from hcng_base.errors import InputError
from hcng_base.files import read_versioned, reading
from hcng_base.notebook import Overview, Readable
from monitoring.frames import REVISION, RunInfo, Violation
from monitoring.guard_notes import GuardNote
from monitoring.records.run_tables import run_dataframe, run_overview_lines, table_names

if TYPE_CHECKING:
    from pandas import DataFrame

RUN_FORMAT = 2  # adds the revision, the values of unserved energy and the stages
RAW_FRAMES = "frames.f64"
JOURNAL_FILE = "journal.jsonl"
_GROUP_BYTES = 16 << 20  # about a day of belgium118, so that a longer run needs no more memory
_FEWEST_GROUP_ROWS = 1500  # every group costs a fixed time for each column


def raw_groups(path: Path, width: int) -> Iterator[Floats]:
    """The whole rows of a raw file, each of `width` float64 values, a bounded number at a time."""
    row_bytes = 8 * width
    group_rows = max(_GROUP_BYTES // row_bytes, _FEWEST_GROUP_ROWS)
    total_rows = path.stat().st_size // row_bytes
    with path.open("rb") as file:
        for first in range(0, total_rows, group_rows):
            rows = min(group_rows, total_rows - first)
            yield np.fromfile(file, count=rows * width).reshape(rows, width)


def _journalled_note(line: bytes, step_s: int, place: str) -> GuardNote | None:
    with suppress(ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError):
        entry = json.loads(line)
        if entry.get("guard") is None:
            return None
        note = GuardNote.from_dict(entry["guard"])
        times_s = [note.time_s, *(threat.breaks_s for threat in note.threats)]
        if 0 < note.time_s == entry["step"] * step_s and all(type(time_s) is int for time_s in times_s):
            return note
    raise InputError(f"{place} is damaged; restore the file from a copy, or run again")


class Stage(NamedTuple):
    """The frames up to `last_step` came from an earlier release, with the channels and limits of `info`."""

    last_step: int
    info: RunInfo


@dataclass(frozen=True, repr=False)
class Recording(Readable):
    """A run's folder, finished or not. It has `stages` if one release began the run and a later one resumed it."""

    folder: Path
    info: RunInfo
    settings: dict[str, Any]
    stages: list[Stage] = field(default_factory=list)

    @classmethod
    def open(cls, folder: str | Path) -> "Recording":
        """Read a folder's run.json. The frames, summary and violations are read when they are first asked for."""
        path = Path(folder) / "run.json"
        if not path.is_file():
            raise InputError(f"{folder}: holds no run.json, so it is not a run's folder; give the folder of a run")
        about = read_versioned(path, "a run's description", RUN_FORMAT)
        try:
            stages = [Stage(int(it["last_step"]), RunInfo.from_dict(it["info"])) for it in about.get("stages", [])]
            return cls(Path(folder), RunInfo.from_dict(about["info"]), about["settings"], stages)
        except (KeyError, TypeError, ValueError):
            raise InputError(f"{path}: is damaged; restore it from a copy, or run again") from None

    @property
    def from_earlier_release(self) -> bool:
        """Whether an earlier release computed any of the frames."""
        return self.info_at(0).revision < REVISION

    def info_at(self, step: int) -> RunInfo:
        """The channels and limits with which a step was recorded. Any later channel is NaN in its frame."""
        return next((stage.info for stage in self.stages if step <= stage.last_step), self.info)

    def vectors(self) -> Iterator[Floats]:
        """The values of each frame, from step 0 on."""
        return chain.from_iterable(map(np.ascontiguousarray, self.groups()))

    def groups(self) -> Iterator[Floats]:
        """The frames in order, a bounded number of rows at a time."""
        raw = self.folder / RAW_FRAMES
        if raw.is_file():
            yield from raw_groups(raw, len(self.info.channels))
            return
        width = len(self.info.channels)
        with self._packed_frames() as file:
            for k in range(file.num_row_groups):
                rows = np.column_stack([column.to_numpy() for column in file.read_row_group(k).columns[1:]])
                yield rows if rows.shape[1] == width else widened(rows, width)

    def groups_of(self, names: Sequence[str]) -> Iterator[Floats]:
        """As `groups`, with a column for each of the named channels. Of a finished run, no others are read."""
        places = [self.info.channels.place(name) for name in names]
        if (self.folder / RAW_FRAMES).is_file() or self.stages:
            yield from (rows[:, places] for rows in self.groups())
            return
        with self._packed_frames() as file:
            for k in range(file.num_row_groups):
                columns = file.read_row_group(k, columns=names)
                yield np.column_stack([columns[name].to_numpy() for name in names])

    @contextmanager
    def _packed_frames(self) -> Iterator[pq.ParquetFile]:
        packed = self.folder / "frames.parquet"
        try:
            with pq.ParquetFile(packed, page_checksum_verification=True) as file:
                described = [self.info, *(stage.info for stage in self.stages)]  # `resume` may not have widened it yet
                if file.schema_arrow.names[1:] not in [info.channels.names for info in described]:
                    raise InputError(
                        f"{packed}: has other channels than run.json; restore it from a copy, or run again"
                    )
                yield file
        except (OSError, pa.ArrowException) as error:
            raise InputError(f"{packed}: cannot be read ({error}); restore it from a copy, or run again") from None

    def count_frames(self) -> int:
        """How many whole frames the folder holds, that of step 0 included."""
        raw = self.folder / RAW_FRAMES
        if raw.is_file():
            return raw.stat().st_size // (8 * len(self.info.channels))
        return sum(map(len, self.groups()))

    @property
    def controller_name(self) -> str | None:
        """None if the run had no controller of its own, or if its folder does not say."""
        name = self.settings.get("controller")
        return name if isinstance(name, str) else None

    @property
    def guard_mode(self) -> str | None:
        """As a summary says it, also of a run that was killed. None if the run had no guard."""
        guard = self.settings.get("guard")
        if not isinstance(guard, dict):
            return None
        return "advise" if guard.get("advise") else "act"

    def guard_notes(self) -> Iterator[GuardNote]:
        """Those in the journal, in order. A killed run may have journalled a few steps beyond its frames."""
        if not self.guard_mode:
            return
        path = self.folder / JOURNAL_FILE
        with reading(path), path.open("rb") as file:
            for number, line in enumerate(file, 1):
                if line.endswith(b"\n") and (
                    note := _journalled_note(line, self.info.step_s, f"{path}: line {number}")
                ):
                    yield note

    def to_dataframe(self, table: str = "frames") -> "DataFrame":
        """The "frames", the "violations" or the moves of the "guard", indexed by the time since the start."""
        return run_dataframe(self, table)

    def _overview(self) -> Overview:
        lines = run_overview_lines(self.summary) | {"Folder": str(self.folder), "Tables": table_names(self.summary)}
        return Overview(f"Recording of {self.info.case}", lines)

    @cached_property
    def frames(self) -> Floats:
        """A row per frame and a column per channel."""
        return np.concatenate([np.zeros((0, len(self.info.channels))), *self.groups()])

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The run's totals. A run that was killed has only `complete`, which is false."""
        try:
            return dict(json.loads((self.folder / "summary.json").read_bytes()))
        except (OSError, ValueError, TypeError):
            return {"complete": False}

    @cached_property
    def violations(self) -> list[Violation]:
        """The violations that had ended when the records were last written."""
        path = self.folder / "violations.csv"
        elements = {c.name: c.element for c in self.info.channels}
        try:
            lines = path.read_text(encoding="utf-8-sig").split("\n")[1:-1]  # a killed run may leave half a line
            return [
                Violation(kind, elements[channel], channel, int(start_s), int(end_s), float(worst), float(limit))
                for kind, _, start_s, end_s, worst, limit, channel in csv.reader(lines)
            ]
        except (OSError, ValueError, KeyError) as error:
            raise InputError(f"{path}: cannot be read ({error}); restore it from a copy, or run again") from None
