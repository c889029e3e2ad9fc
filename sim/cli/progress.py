"""Showing how far a run has got."""

import logging
from pathlib import Path
from typing import Any

from rich import progress
from rich.console import Console

from hcng_base.wording import clock
from monitoring.frames import Frame, Observer, RunInfo, Violation
from monitoring.guard_news import GuardNews
from monitoring.guard_notes import GuardNote
from monitoring.records.recording import Recording

log = logging.getLogger(__name__)


def progress_bar() -> progress.Progress:
    """On standard error, and only on a terminal."""
    console = Console(stderr=True)
    text = progress.TextColumn("{task.description}", markup=False)
    columns = text, progress.BarColumn(), progress.MofNCompleteColumn(), progress.TimeRemainingColumn()
    return progress.Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal, redirect_stdout=False
    )


class GuardLog(Observer):
    """Logs the guard's news. That up to `after_s` was logged before the run was resumed."""

    def __init__(self, after_s: int = 0) -> None:
        self._after_s = after_s

    def start(self, info: RunInfo) -> None:
        self._news = GuardNews()

    def note_guard(self, note: GuardNote) -> None:
        if self._news.is_news(note) and note.time_s > self._after_s and not note.reason:  # it logs a failure itself
            log.info("%s  guard: %s", clock(note.time_s), note.text)


class Progress(Observer):
    def __init__(self, folder: Path | None) -> None:
        self._folder = folder

    def start(self, info: RunInfo) -> None:
        log.info("Simulating %s steps of %d s", f"{info.steps:,}", info.step_s)
        self._bar = progress_bar()
        self._violating = 0
        self._every = max(min(info.steps // 200, 10), 1)
        self._task = self._bar.add_task("", total=info.steps)
        self._bar.start()

    def observe(self, frame: Frame) -> None:
        self._violating += bool(frame.kind_mask and frame.step)
        if frame.step % self._every == 0:
            self._bar.update(
                self._task, completed=frame.step, description=f"{clock(frame.time_s)}  {self._violating} violating"
            )

    def finish(self, summary: dict[str, Any], still_open: list[Violation]) -> None:
        self._bar.stop()
        if not (self._folder and (self._folder / "run.json").is_file()):
            return
        recording = Recording.open(self._folder)
        if not (stored := recording.summary).get("complete"):
            name = recording.controller_name
            log.warning(
                "Stopped after %s steps; %s holds %s, marked incomplete. `hcng-sim resume` continues the run, "
                "given that folder and, once more, %sany pacing, link and pass criteria",
                *(summary["steps"], self._folder, "them" if "steps" in stored else "those that could be written"),
                f"its --controller ({name}) and " if name else "",
            )
