"""The days of a scenario, which every controller meets alike."""

import datetime as dt
import hashlib
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hcng_base.arrays import Floats
from hcng_base.errors import InputError
from scenarios.forecast.history import RealDay
from scenarios.schema.case import Case
from scenarios.series import read_series
from sim.campaigns.campaign_file import RealDaysTable
from sim.many_days.day_journal import DayKey, digest
from sim.many_days.ensemble import run_seed


class ScenarioDay(NamedTuple):
    """A random day as an ensemble has it, or a real one as a backtest has it.

    A real day's digests are of its own data, so a series that grows leaves the earlier days as they were.
    """

    key: DayKey  # its number, or its date
    seed: int = 0
    real: RealDay | None = None
    forecast_digest: str = ""  # of what its plan is made from; empty for the case's own forecast
    weather_digest: str = ""
    lacking: str = ""  # why the series cannot give it


def random_days(count: int, seed: int) -> list[ScenarioDay]:
    """The first days of the ensemble with this seed."""
    return [ScenarioDay(day, run_seed(seed, day)) for day in range(count)]


def real_days(table: RealDaysTable, case: Case, folder: Path) -> list[ScenarioDay]:
    """Raises `InputError` if the series cannot be read, or give none of the days."""
    forecast, actual = (
        read_series(spec, base=folder, timezone=table.timezone, date_order=table.date_order, decimal=table.decimal)
        for spec in (table.forecast, table.actual)
    )
    dates = table.days()
    history = RealDay(forecast, actual, dates[0], table.capacity_mw, table.sites)
    days = [_real_day(case, history, date) for date in dates]
    if all(day.lacking for day in days):
        raise InputError(f"no day has the data that it needs. For {dates[0]}: {days[0].lacking}")
    return days


def _real_day(case: Case, history: RealDay, date: dt.date) -> ScenarioDay:
    real = replace(history, day=date)
    try:
        outlook = real.outlook(case)
        errors_mw = real.errors_mw(case, outlook, np.arange(0.0, outlook.horizon_s + 1, case.time.step_s))
    except InputError as error:
        return ScenarioDay(date.isoformat(), lacking=str(error))
    _, past_errors_mw = real.past_total_errors_mw(case, outlook.knots_s)
    forecast_digest = digest([outlook.model_dump(mode="json"), _array_digest(past_errors_mw)])
    return ScenarioDay(date.isoformat(), 0, real, forecast_digest, _array_digest(errors_mw))


def _array_digest(values: Floats) -> str:
    return hashlib.sha256(np.nan_to_num(values, nan=np.inf).astype("<f8").tobytes()).hexdigest()[:16]
