"""One plan on many random days."""

from dataclasses import dataclass
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from dispatch.plan import Plan
from hcng_base.errors import InputError
from monitoring.frames import Frame, Observer, RunInfo
from monitoring.guard_counts import guard_cells
from monitoring.records.tables import write_csv, write_json
from monitoring.report.ensemble_page import FAN_QUANTILES, Fan, write_ensemble_report
from scenarios.schema.case import Case
from sim.control.user_code import AnyController
from sim.engine.simulation import Simulation, require_loaded
from sim.engine.weather import require_seed
from sim.guard.settings import Guard
from sim.many_days.contenders import Contender
from sim.many_days.day_journal import REPORT, SUMMARY, TABLE, Record, case_inputs, open_journal, plan_digest
from sim.many_days.day_record import OUTCOMES, curve_of, failed_day, simulate_day
from sim.many_days.days_summary import DaysSummary
from sim.many_days.rates import Days, not_simulated, shared_summary, step_counts
from sim.many_days.workers import ProgressCallback, Workers
from sim.runs.loop import Loop

MOST_DAYS = 1_000_000
PLAN_FILE = "ensemble-plan.json"
_DAYS_WORTH_A_WORKER = 25  # starting one takes about as long as this many days of a small case
_COUNTS = ("steps", "violating_steps", "physical_violating_steps", "in_band_violating_steps", "outside_band_steps")
_FANS = 6  # of each quantity


def run_seed(seed: int, day: int) -> int:
    """The seed of the run that gives this day. Ensembles with different seeds share no day."""
    return seed * MOST_DAYS + day


@dataclass(frozen=True)
class _RandomDay:
    case: Case
    plan: Plan
    seed: int
    curves: list[str]
    contender: Contender

    def __call__(self, day: int) -> Record:
        simulation = Simulation(self.case, self.plan, seed=run_seed(self.seed, day))
        return {"day": day, **simulate_day(simulation, self.contender, curves=self.curves)}

    def lost(self, day: int, reason: str) -> Record:
        return {"day": day, **failed_day(reason, self.plan.outlook.horizon_s // self.case.time.step_s)}


def run_ensemble(
    case: Case,
    plan: Plan,
    *,
    days: int,
    seed: int = 0,
    out: str | Path | None = None,
    overwrite: bool = False,
    retry_failed: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: ProgressCallback | None = None,
    controller: AnyController | Contender | None = None,
    deadline_ms: float | None = None,
    guard: Guard | bool = False,
) -> DaysSummary:
    """Simulate a plan on independent random days, each from the plan's starting state, and return the summary.

    With `out`, each day is stored in that folder as it finishes, and a second call adds only the days that it lacks.
    With `retry_failed`, it also runs again the days on which the controller failed.
    A `controller` is made afresh for each day. A day on which it raises, or takes over `deadline_ms` for an answer,
    violates in every step. With `guard`, a safety filter stands between the controller and the plant.
    """
    require_loaded(case, "None" if plan is None else plan)
    if not (isinstance(days, Integral) and 1 <= days <= MOST_DAYS):
        raise InputError(f"days is {days!r}; expected a whole number from 1 to {MOST_DAYS:,}")
    require_seed(seed)
    contender = Contender.of(controller, deadline_ms).with_guard(guard, case)
    pool = Workers(workers, scheduler, contender)
    folder = None if out is None else Path(out)
    seed = int(seed)
    pilot = Simulation(case, plan, deviation="high")
    plan.warn_of_certificate(case)
    inputs = case_inputs("ensemble", case) | {"seed": seed, "plan": plan_digest(plan)}
    inputs["controller"] = contender.identity
    with open_journal(folder, inputs, overwrite) as journal:
        if folder:
            plan.save(folder / PLAN_FILE)
        earlier = next((record for record in journal.records.values() if "curves" in record), None)
        job = _RandomDay(case, plan, seed, list(earlier["curves"]) if earlier else _telling_channels(pilot), contender)
        journal.review_failed(range(days), retry_failed)
        try:
            pool.fill(journal, job, range(days), progress, _DAYS_WORTH_A_WORKER, job.lost)
        finally:
            records = [journal.records[day] for day in range(days) if day in journal.records]
            summary = _summary(job, records, int(days))
            if folder and records:
                _store(folder, job, records, summary, pilot.info)
    return DaysSummary(summary, f"Ensemble of {case.name}", _day_rows(records, job))


class _Extremes(Observer):
    """Of every channel."""

    def __init__(self, first: Frame) -> None:
        self.lowest = first.vector.copy()
        self.highest = first.vector.copy()

    def observe(self, frame: Frame) -> None:
        np.fmin(self.lowest, frame.vector, out=self.lowest)
        np.fmax(self.highest, frame.vector, out=self.highest)


def _telling_channels(pilot: Simulation) -> list[str]:
    """The HVFs and pressures that come nearest to their limits on one day, or else are highest and lowest.

    That day also leaves the kernels compiled, before any worker needs them.
    """
    extremes = _Extremes(pilot.frame)
    Loop(pilot, observers=[extremes]).run()
    lowest, highest = extremes.lowest, extremes.highest
    channels = pilot.info.channels
    room = np.full(len(channels), np.inf)
    for limit in pilot.info.limits:
        place = channels.place(limit.channel.name)
        room[place] = min(room[place], *(limit.side * (limit.bound - ends[place]) for ends in (lowest, highest)))
    hvf = sorted(channels.where("node", "hvf"), key=lambda place: (room[place], -highest[place]))
    pressure = sorted(channels.where("node", "pressure_bar"), key=lambda place: (room[place], lowest[place]))
    return [channels[place].name for place in (*hvf[:_FANS], *pressure[:_FANS])]


def _summary(job: _RandomDay, records: list[Record], asked: int) -> dict[str, Any]:
    plan = job.plan
    return {
        "complete": len(records) == asked,
        "days": len(records),
        "days_asked": asked,
        "seed": job.seed,
        "risk": plan.settings.risk,
        "certified": plan.certified and not plan.certificate_fault(job.case),
        "planned_cost": plan.cost,
        "controller": job.contender.name,
        "days_not_simulated": not_simulated(records),
        **shared_summary(Days(records, job.case.time.step_s, plan.outlook.knots_s)),
    }


def _day_rows(records: list[Record], job: _RandomDay) -> list[dict[str, Any]]:
    return [
        {"day": record["day"], "run_seed": run_seed(job.seed, record["day"])}
        | dict.fromkeys(_COUNTS)
        | step_counts(record)
        | {key: record.get(key) for key in (*OUTCOMES, "status", "reason")}
        | (guard_cells(record) if job.contender.guard else {})
        for record in records
    ]


def _store(folder: Path, job: _RandomDay, records: list[Record], summary: dict[str, Any], info: RunInfo) -> None:
    rows = _day_rows(records, job)
    write_json(folder / SUMMARY, summary)
    write_csv(folder / TABLE, list(rows[0]), (row.values() for row in rows))
    simulated = [record for record in records if "curves" in record]
    fans = [_fan(name, simulated, info) for name in job.curves if simulated]
    write_ensemble_report(folder / REPORT, job.case.name, summary, rows, fans)


def _fan(name: str, records: list[Record], info: RunInfo) -> Fan:
    curves = np.array([curve_of(record, name) for record in records])
    curves[:, np.isnan(curves).all(axis=0)] = np.inf  # drawn as a gap
    with np.errstate(invalid="ignore"):
        quantiles = np.nanquantile(curves, FAN_QUANTILES, axis=0)
    channel = info.channels[info.channels.place(name)]
    return Fan(channel, quantiles, [limit.bound for limit in info.limits if limit.channel == channel])
