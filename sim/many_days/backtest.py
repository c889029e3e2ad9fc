"""Real days, each planned from the days before it and simulated as it came."""

import datetime as dt
import hashlib
import logging
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from dispatch.settings import Settings
from hcng_base.arrays import Flags, Floats
from hcng_base.errors import InputError, NoPlanError
from monitoring.guard_counts import GUARD_COLUMNS, guard_cells
from monitoring.records.tables import write_csv, write_json
from monitoring.report.backtest_page import write_backtest_report
from scenarios.forecast.history import DAYLIGHT_SIGMA, RealDay
from scenarios.forecast.outlook import Outlook
from scenarios.schema.case import Case
from scenarios.series import Series
from sim.certification.planning import make_plan
from sim.control.user_code import AnyController
from sim.engine.simulation import Simulation, require_loaded
from sim.guard.settings import Guard
from sim.many_days.contenders import Contender
from sim.many_days.day_journal import REPORT, SUMMARY, TABLE, Record, case_inputs, digest, open_journal
from sim.many_days.day_record import (
    ANY_KIND,
    DAYLIGHT,
    NOT_SIMULATED,
    OUTSIDE_BAND,
    failed_day,
    pack_marks,
    simulate_day,
    step_periods,
)
from sim.many_days.days_summary import DaysSummary
from sim.many_days.rates import Days, not_simulated, shared_summary, step_counts
from sim.many_days.workers import ProgressCallback, Workers

_DAY_S = 86_400
_DAYS_WORTH_A_WORKER = 2
_COLUMNS = (
    *("day", "status", "certified", "steps", "violating_steps", "physical_violating_steps", "in_band_violating_steps"),
    *("outside_band_steps", "daylight_steps", "daylight_violating_steps", "planned_cost", "cost", "max_hvf"),
    *("unserved_gas_mwh", "unserved_power_mwh", "reason", "plant_violation_minutes", "unserved_cost"),
)


@dataclass(frozen=True)
class _PastDay:
    case: Case
    history: RealDay  # of any day
    settings: dict[str, Any]
    contender: Contender

    @property
    def columns(self) -> tuple[str, ...]:
        """Of the table of days."""
        return _COLUMNS + (GUARD_COLUMNS if self.contender.guard else ())

    def data(self, date: dt.date) -> tuple[RealDay, Outlook]:
        """Raises `InputError` if the series lack what the day needs."""
        real_day = replace(self.history, day=date)
        outlook = real_day.outlook(self.case)
        real_day.require_actual()
        return real_day, outlook

    def __call__(self, day: str) -> Record:
        case = self.case
        try:
            real_day, outlook = self.data(dt.date.fromisoformat(day))
        except InputError as error:
            return {"day": day, "status": "no_data", "reason": str(error)}
        daylight = _daylight(case, real_day, outlook.knots_s)
        try:
            with without_progress_logs():
                plan = make_plan(case, real_day=real_day, **self.settings)
        except NoPlanError as error:
            marks = pack_marks(NOT_SIMULATED | DAYLIGHT * daylight)
            return {"day": day, "status": "no_plan", "reason": str(error), "marks": marks}
        record = simulate_day(Simulation(case, plan, deviation=real_day), self.contender, daylight=daylight)
        return {"day": day, "certified": plan.certified, "planned_cost": plan.cost, **record}

    def lost(self, day: str, reason: str) -> Record:
        real_day, outlook = self.data(dt.date.fromisoformat(day))
        daylight = _daylight(self.case, real_day, outlook.knots_s)
        return {"day": day, **failed_day(reason, len(daylight), daylight)}


def _daylight(case: Case, real_day: RealDay, knots_s: Floats) -> Flags:
    """For each step, whether the earlier days' sigma in its period is above 2 % of the largest period's.

    The plan's own sigma will not do: its floor at dawn and dusk would count dark hours as daylight.
    """
    time_s, errors_mw = real_day.past_total_errors_mw(case, knots_s)
    known = np.isfinite(errors_mw).any(axis=0)
    step_s = case.time.step_s
    periods = step_periods(round(knots_s[-1]) // step_s, step_s, knots_s)
    middles_s = step_s * (np.arange(len(periods)) + 0.5)
    seen_s = time_s[known]
    nearest = np.searchsorted((seen_s[:-1] + seen_s[1:]) / 2, middles_s)
    squares_mw2 = np.nanmean(errors_mw[:, known] ** 2, axis=0)[nearest]
    sigma_mw = np.sqrt(np.bincount(periods, squares_mw2) / np.maximum(np.bincount(periods), 1))
    return (sigma_mw > DAYLIGHT_SIGMA * sigma_mw.max())[periods]


@contextmanager
def without_progress_logs() -> Iterator[None]:
    """Around one of many plans, of which only warnings are worth showing."""
    before = logging.root.manager.disable
    logging.disable(max(before, logging.INFO))
    try:
        yield
    finally:
        logging.disable(before)


def run_backtest(
    case: Case,
    forecast: Series,
    actual: Series,
    days: Iterable[dt.date],
    *,
    out: str | Path | None = None,
    overwrite: bool = False,
    retry_failed: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: ProgressCallback | None = None,
    controller: AnyController | Contender | None = None,
    deadline_ms: float | None = None,
    guard: Guard | bool = False,
    reword: Callable[[str], str] = str,
    capacity_mw: float | None = None,
    kind: str = "pv",
    preset: str = "default",
    **settings: Any,
) -> DaysSummary:
    """Plan and simulate each of the real `days`, and return the summary. `settings` are those of `make_plan`.

    A day with no plan violates in every step, and so does one on which the `controller` fails, as in `run_ensemble`.
    A day whose data are missing is counted, but enters no rate. `guard` is as in `run`.
    With `out`, each day is stored in that folder as it finishes, and a second call adds only the days that it lacks.
    With `retry_failed`, it also runs again the days on which the controller failed.
    `reword` is applied to the reason why a day was not simulated, in the summary, the table and the report.
    """
    require_loaded(case)
    if not (isinstance(forecast, Series) and isinstance(actual, Series)):
        raise InputError("the forecast and the actual values must each be what read_series returns")
    if not any(site.kind == kind for site in case.renewables):
        raise InputError(f"case {case.name!r} has no {kind} site for {actual.origin} to drive; add one")
    dates = _dates(days)
    chosen = Settings.of(preset, **settings)
    contender = Contender.of(controller, deadline_ms).with_guard(guard, case)
    pool = Workers(workers, scheduler, contender)
    folder = None if out is None else Path(out)
    job = _PastDay(
        case, RealDay(forecast, actual, dates[0], capacity_mw, kind), {"preset": preset, **settings}, contender
    )
    _require_some_data(job, dates)
    inputs = case_inputs("backtest", case) | {
        "forecast": _series_digest(forecast),
        "actual": _series_digest(actual),
        "capacity": capacity_mw,
        "kind of site": kind,
        "controller": contender.identity,
        "choice of plan settings": chosen.model_dump(mode="json", exclude_defaults=True),
    }
    keys = [date.isoformat() for date in dates]
    with open_journal(folder, inputs, overwrite) as journal:
        Simulation(case, deviation="zero").step()  # compiles the plant's kernels once, before any worker needs them
        journal.review_failed(keys, retry_failed)
        try:
            pool.fill(journal, job, keys, progress, _DAYS_WORTH_A_WORKER, job.lost)
        finally:
            records = [_reworded(journal.records[key], reword) for key in keys if key in journal.records]
            summary = _summary(case, records, len(keys), chosen) | {"controller": contender.name}
            if folder and records:
                _store(folder, job, records, summary)
    rows = [{column: row.get(column, np.nan) for column in job.columns} for row in _with_counts(records)]
    return DaysSummary(summary, f"Backtest of {case.name}", rows)


def _reworded(record: Record, reword: Callable[[str], str]) -> Record:
    return record | {"reason": reword(record["reason"])} if "reason" in record else record


def _dates(days: Iterable[dt.date]) -> list[dt.date]:
    given = list(days) if isinstance(days, Iterable) else []
    if not given or not all(type(day) is dt.date for day in given):
        raise InputError(f"days is {days!r:.60}; expected one or more dates, as [datetime.date(2025, 10, 1)]")
    return sorted(set(given))


def _require_some_data(job: _PastDay, dates: list[dt.date]) -> None:
    faults = []
    for date in dates:
        try:
            job.data(date)
        except InputError as error:
            faults.append(error)
        else:
            return
    raise InputError(f"no day from {dates[0]} to {dates[-1]} has the data that it needs. For the first: {faults[0]}")


def _series_digest(series: Series) -> str:
    values = np.array([series.start_s, np.nan_to_num(series.value), np.isnan(series.value)], "<f8")
    return digest([hashlib.sha256(values.tobytes()).hexdigest(), series.interval_s, str(series.zone), series.offsets])


def _summary(case: Case, records: list[Record], asked: int, settings: Settings) -> dict[str, Any]:
    statuses = Counter(record["status"] for record in records)
    days = Days([record for record in records if "marks" in record], case.time.step_s, case.time.knots_s(_DAY_S))
    simulated = days.simulated
    planned_costs = days.values("planned_cost")
    daylight = days.marked(ANY_KIND, among=DAYLIGHT)
    return {
        "complete": len(records) == asked,
        "days": len(records),
        "days_asked": asked,
        "days_simulated": statuses["simulated"],
        "days_certified": int(days.values("certified").sum()),
        "days_without_plan": statuses["no_plan"],
        "days_without_data": statuses["no_data"],
        "risk": settings.risk,
        "ambiguity": settings.ambiguity,
        "planned_cost": float(planned_costs.mean()) if len(planned_costs) else None,
        "daylight_steps": int(daylight.steps.sum()),
        **daylight.rate("daylight_violation_rate"),
        **simulated.marked(OUTSIDE_BAND, among=DAYLIGHT).rate("daylight_outside_band_rate"),
        **shared_summary(days),
        "simulated": simulated.marked(ANY_KIND).three_rates()
        | simulated.marked(ANY_KIND, among=DAYLIGHT).rate("daylight_violation_rate"),
        "days_not_simulated": not_simulated(records),
    }


def _with_counts(records: list[Record]) -> list[Record]:
    return [
        record | guard_cells(record) | (step_counts(record, with_daylight=True) if "marks" in record else {})
        for record in records
    ]


def _store(folder: Path, job: _PastDay, records: list[Record], summary: dict[str, Any]) -> None:
    rows = _with_counts(records)
    write_json(folder / SUMMARY, summary)
    write_csv(folder / TABLE, job.columns, ([row.get(column) for column in job.columns] for row in rows))
    write_backtest_report(folder / REPORT, job.case.name, summary, rows)
