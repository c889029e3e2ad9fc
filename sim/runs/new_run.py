"""Starting a run, and setting up the folder that records it."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypedDict

from dispatch.plan import Plan
from monitoring.frames import Observer
from monitoring.records.recorder import Recorder
from monitoring.records.recording import JOURNAL_FILE, RAW_FRAMES
from monitoring.report import write_report
from scenarios.forecast.history import RealDay
from scenarios.schema.case import Case
from sim.control.link import link_name
from sim.control.user_code import AnyController, as_link
from sim.engine.simulation import Simulation
from sim.guard.guarding import Guarding
from sim.guard.settings import Guard
from sim.runs import folders
from sim.runs.checkpoints import CHECKPOINT_FILE, Checkpoints
from sim.runs.folder_lock import locked
from sim.runs.input_files import INPUT_FILES, REAL_DAY, save_guard, save_inputs
from sim.runs.journal import Journal, begin_journal
from sim.runs.loop import Loop
from sim.runs.pacing import Pacer
from sim.runs.run_summary import FramesInMemory, RunSummary

RUN_FILES = (
    "run.json",
    "summary.json",
    "frames.parquet",
    RAW_FRAMES,
    "violations.csv",
    "report.html",
    JOURNAL_FILE,
    CHECKPOINT_FILE,
    *INPUT_FILES,
)


def run(
    case: Case,
    plan: Plan | None = None,
    *,
    out: str | Path | None = None,
    overwrite: bool = False,
    deviation: str | RealDay = "model",
    seed: int = 0,
    days: int = 1,
    speed: float | None = None,
    overrun: str = "catch-up",
    controller: AnyController | None = None,
    guard: Guard | bool = False,
    observers: Sequence[Observer] = (),
    keep_frames: bool = False,
) -> RunSummary:
    """Simulate a case under a plan, or under its own values, and return the summary.

    With `out`, the frames, violations, summary and report are stored in that folder, even if the run is interrupted.
    With `keep_frames`, the frames and violations stay in memory. Either lets the summary give them as DataFrames.
    With `guard`, a safety filter stands between the controller and the plant.
    """
    link = as_link(controller)
    simulation = Simulation(case, plan, deviation=deviation, seed=seed, days=days)
    if plan:
        plan.warn_of_certificate(case, days)
    pacer = None if speed is None else Pacer(speed, case.time.step_s, overrun)
    chosen_guard = Guard.of(guard)
    guarding = Guarding(chosen_guard, simulation, speed and case.time.step_s / speed) if chosen_guard else None
    settings = {"deviation": _describe(deviation), "seed": seed, "days": int(days), "speed": speed, "overrun": overrun}
    settings["controller"] = link_name(link)
    kept = FramesInMemory() if keep_frames else None
    observers = [*observers, kept] if kept else observers
    with new_records(out, overwrite, simulation, settings, chosen_guard) as records:
        summary = Loop(
            simulation, controller=link, guarding=guarding, pacer=pacer, observers=observers, **records
        ).run()
    return RunSummary(summary, simulation.info, out, kept)


class Records(TypedDict, total=False):
    """The arguments of a `Loop` that write its folder."""

    recorder: Recorder
    journal: Journal
    checkpoints: Checkpoints


@contextmanager
def new_records(
    out: str | Path | None,
    overwrite: bool,
    simulation: Simulation,
    settings: dict[str, Any],
    guard: Guard | None = None,
) -> Iterator[Records]:
    """Begin a run's folder, if one is wanted, and hold it against other runs."""
    if out is None:
        yield {}
        return
    folder = Path(out)
    folders.require_free(folder, RUN_FILES, overwrite)
    folders.clear(folder, ())
    with locked(folder):
        folders.require_free(folder, RUN_FILES, overwrite)  # another run may have come and gone meanwhile
        folders.clear(folder, RUN_FILES)
        save_inputs(folder, simulation, settings)
        settings = settings | save_guard(folder, guard)
        begin_journal(folder)
        with keeping_records(folder, Recorder(folder, settings | {"seed": int(settings["seed"])})) as records:
            yield records


@contextmanager
def keeping_records(folder: Path, recorder: Recorder) -> Iterator[Records]:
    """The records of a folder that is already set up. The report is written at the end, however the run ends."""
    try:
        with Journal(folder) as journal:
            yield {"recorder": recorder, "journal": journal, "checkpoints": Checkpoints(folder)}
    finally:
        if (folder / "frames.parquet").exists():
            write_report(folder)


def _describe(deviation: str | RealDay) -> str:
    return f"{REAL_DAY} {deviation.day}" if isinstance(deviation, RealDay) else deviation
