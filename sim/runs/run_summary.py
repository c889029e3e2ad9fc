"""What `run`, `replay` and `resume` return."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from hcng_base.arrays import Floats
from hcng_base.errors import InputError
from hcng_base.notebook import Overview, ReadableDict
from monitoring.frames import Frame, Observer, RunInfo, Violation
from monitoring.guard_notes import GuardNote
from monitoring.records.recording import Recording
from monitoring.records.run_tables import run_dataframe, run_overview_lines, table_names

if TYPE_CHECKING:
    from pandas import DataFrame


class FramesInMemory(Observer):
    """Keeps a run's frames, violations and guard's notes, as a folder would."""

    def start(self, info: RunInfo) -> None:
        self.info = info
        self.violations: list[Violation] = []
        self._vectors: list[Floats] = []
        self._notes: list[GuardNote] = []

    def note_guard(self, note: GuardNote) -> None:
        self._notes.append(note)

    def guard_notes(self) -> list[GuardNote]:
        """In order."""
        return self._notes

    def observe(self, frame: Frame) -> None:
        self._vectors.append(frame.vector.copy())
        self.violations += (episode for episode in frame.events if episode.end_s is not None)

    def finish(self, summary: dict[str, Any], still_open: list[Violation]) -> None:
        self.violations += still_open

    @property
    def frames(self) -> Floats:
        """A row per frame and a column per channel."""
        return np.array(self._vectors)


class RunSummary(ReadableDict):
    """A run's summary, as a dict. It also gives the run's tables, if they were kept."""

    def __init__(
        self, summary: dict[str, Any], info: RunInfo, folder: str | Path | None, kept: FramesInMemory | None = None
    ) -> None:
        super().__init__(summary)
        self._case_name = info.case
        self._run_id = info.run_id
        self._folder = None if folder is None else Path(folder).absolute()
        self._kept = kept

    def to_dataframe(self, table: str = "frames") -> "DataFrame":
        """The "frames", the "violations" or the moves of the "guard", indexed by the time since the start."""
        if self._kept:
            return run_dataframe(self._kept, table)
        if self._folder is None:
            raise InputError("the run kept only its summary; `run` it with `keep_frames=True`, or with a folder `out`")
        recording = Recording.open(self._folder)
        if recording.info.run_id != self._run_id:
            raise InputError(f"{self._folder}: now holds another run; run this one again, into a folder of its own")
        return run_dataframe(recording, table)

    def _overview(self) -> Overview:
        lines = run_overview_lines(self)
        if "identical" in self:
            lines["Replay"] = "identical" if self["identical"] else "differs from the recording"
        lines["Folder"] = str(self._folder or "")
        lines["Tables"] = table_names(self) if self._kept or self._folder else "none without keep_frames or out"
        return Overview(f"Run of {self._case_name}", lines)
