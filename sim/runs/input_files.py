"""The case, plan and real day that a run's folder holds, so that it needs no other file."""

import hashlib
from pathlib import Path
from typing import Any

import numpy as np

from dispatch.plan import load_plan
from hcng_base.errors import InputError
from hcng_base.files import read_versioned
from monitoring.records.tables import write_json
from scenarios.forecast.outlook import Outlook
from scenarios.loading import load_case
from scenarios.saving import save_case
from scenarios.schema.case import Case
from sim.engine.simulation import Simulation
from sim.engine.weather import DEVIATIONS, RecordedDay
from sim.guard.settings import Guard

CASE_FILE = "run-case.toml"
PLAN_FILE = "run-plan.json"
DAY_FILE = "run-day.json"
MODEL_FILE = "run-guard-model.toml"
INPUT_FILES = (CASE_FILE, PLAN_FILE, DAY_FILE, MODEL_FILE)
DAY_FORMAT = 1
REAL_DAY = "real day"  # how the `deviation` among a run's settings begins, if it has a DAY_FILE


def save_inputs(folder: Path, simulation: Simulation, settings: dict[str, Any]) -> None:
    """Store the simulation's case, and its plan and real day if it has them, for `rebuild`."""
    save_case(simulation.case, folder / CASE_FILE)
    if simulation.plan:
        simulation.plan.save(folder / PLAN_FILE)
    if settings["deviation"].startswith(REAL_DAY):
        outlook, errors_mw = simulation.recorded_day()
        day = {"format": DAY_FORMAT, "outlook": outlook.model_dump(), "errors_mw": errors_mw.tolist()}
        write_json(folder / DAY_FILE, day, indent=None)


def save_guard(folder: Path, guard: Guard | None) -> dict[str, Any]:
    """Store any model of the guard's own. Returns what a run's settings must hold for `stored_guard`."""
    if guard is None:
        return {}
    if guard.model:
        save_case(guard.model, folder / MODEL_FILE)
    return {"guard": {"advise": bool(guard.advise), "deadline_ms": guard.deadline_ms, "model": bool(guard.model)}}


def stored_guard(folder: Path, settings: dict[str, Any]) -> Guard | None:
    """That of a folder's run."""
    match settings.get("guard"):
        case None:
            return None
        case {"advise": bool(advise), "deadline_ms": int() | float() | None as deadline_ms, "model": bool(own)}:
            return Guard(advise, load_case(folder / MODEL_FILE) if own else None, deadline_ms)
    raise InputError(f"{folder / 'run.json'}: has damaged settings; restore it from a copy, or run again")


def rebuild(folder: Path, settings: Any, planned: bool) -> Simulation:
    """The folder's simulation, at step 0."""
    match settings:
        case {"deviation": str(deviation), "seed": int(seed), "days": int(days)} if (
            deviation in DEVIATIONS or deviation.startswith(REAL_DAY)
        ):
            real = deviation not in DEVIATIONS
        case _:
            raise InputError(f"{folder / 'run.json'}: has damaged settings; restore it from a copy, or run again")
    for name, needed in zip(INPUT_FILES, (True, planned, real, False), strict=True):
        if needed and not (folder / name).is_file():
            raise InputError(f"{folder / name}: is missing; restore it from a copy, or run again")
    case = load_case(folder / CASE_FILE)
    plan = load_plan(folder / PLAN_FILE, case) if planned else None
    errors = _load_day(folder / DAY_FILE, case) if real else deviation
    return Simulation(case, plan, deviation=errors, seed=seed, days=days)


def _load_day(path: Path, case: Case) -> RecordedDay:
    stored = read_versioned(path, "a run's real day", DAY_FORMAT)
    try:
        outlook = Outlook.model_validate(stored["outlook"])
        errors_mw = np.array(stored["errors_mw"], float)
        sites = len(outlook.rating_mw)
        frames = outlook.horizon_s // case.time.step_s + 1
        if errors_mw.shape == (sites, frames) and sites == len(case.renewables) and np.isfinite(errors_mw).all():
            return RecordedDay(outlook, errors_mw)
    except (ValueError, KeyError, TypeError):
        pass
    raise InputError(f"{path}: is damaged; restore it from a copy, or run again")


def inputs_digest(folder: Path) -> str:
    """A hash of the folder's input files, which changes if any of them does."""
    paths = (folder / name for name in INPUT_FILES)
    return hashlib.sha256(b"\0".join(path.read_bytes() for path in paths if path.is_file())).hexdigest()
