"""A whole run: its plan, its live links, its folder and its report."""

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from dispatch.plan import Plan
from monitoring.frames import Observer
from monitoring.recording import RAW_FRAMES, Recorder
from monitoring.report import write_report
from scenarios.history import RealDay
from scenarios.saving import save_case
from scenarios.schema.case import Case
from sim import folders
from sim.control import Controller, Link
from sim.loop import Loop
from sim.pacing import Pacer
from sim.simulation import Simulation

CASE_FILE, PLAN_FILE = "run-case.toml", "run-plan.json"
RUN_FILES = (
    "run.json",
    "summary.json",
    "frames.parquet",
    RAW_FRAMES,
    "violations.csv",
    "report.html",
    CASE_FILE,
    PLAN_FILE,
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
    controller: Controller | Link | None = None,
    observers: Sequence[Observer] = (),
) -> dict[str, Any]:
    """Simulate a case under a plan, or under its own values, and return the summary.

    With `out`, the frames, violations, summary and report are stored in that folder, even if the run is interrupted.
    """
    simulation, recorder = Simulation(case, plan, deviation=deviation, seed=seed, days=days), None
    pacer = None if speed is None else Pacer(speed, case.time.step_s)
    with ExitStack() as afterwards:
        if out is not None:
            folder = Path(out)
            folders.require_free(folder, RUN_FILES, overwrite)
            folders.clear(folder, RUN_FILES)
            save_case(case, folder / CASE_FILE)
            if plan:
                plan.save(folder / PLAN_FILE)
            settings = {"deviation": _describe(deviation), "seed": int(seed), "days": int(days), "speed": speed}
            recorder = Recorder(folder, settings)
            afterwards.callback(lambda: (folder / "frames.parquet").exists() and write_report(folder))
        return Loop(simulation, controller=controller, pacer=pacer, recorder=recorder, observers=observers).run()


def _describe(deviation: str | RealDay) -> str:
    return f"real day {deviation.day}" if isinstance(deviation, RealDay) else deviation
