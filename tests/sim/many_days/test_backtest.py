"""Backtests over an invented history, of a grid that needs its PV at noon."""

import csv
import datetime as dt
from dataclasses import replace
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from hcng_sim import InputError, load_case, run_backtest
from scenarios.series import Series
from sim.many_days import backtest

CASE = """
format = 1
name = "<sunny>"
time = { step_s = 900 }
units = [{ name = "steam", bus = 3, p_min_mw = 0, p_max_mw = 300, balancing = true, cost_per_mwh = 30 }]
renewables = [{ name = "pv", bus = 1, rating_mw = 300, forecast_mw = 0 }]

[grid]
network = "case5"
generators = "replace"
load_scale = { time_s = [32400, 43200, 54000], value = [0.2, 0.35, 0.2] }
"""
ZONE = ZoneInfo("Europe/Brussels")
FINE, LONG, DARK, GAP, SHORT = (
    *(dt.date(2024, 10, day) for day in (20, 27, 29, 30)),
    dt.date(2025, 3, 30),
)
SETTINGS = {"preset": "paper", "capacity_mw": 100.0, "workers": 1}


def scaled(series, first, last, factor):
    during = (series.start_s >= series.day_bounds_s(first)[0]) & (series.start_s < series.day_bounds_s(last)[1])
    return replace(series, value=np.where(during, factor * series.value, series.value))


@pytest.fixture(scope="module")
def history():
    """The sun is up from 05:00 to 17:00 UTC. One day is forecast to be dark, and one was not measured."""
    start_s = int(dt.datetime(2024, 9, 1, tzinfo=dt.UTC).timestamp()) + 900 * np.arange(96 * 215)
    sun_mw = 80 * np.maximum(np.sin(np.pi * ((start_s + 450) % 86400 / 3600 - 5) / 12), 0)
    forecast = Series("forecast", start_s, 900, sun_mw, "MW", ZONE)
    noise = np.random.default_rng(0).uniform(0.95, 1.05, len(start_s))
    actual = Series("actual", start_s, 900, sun_mw * noise, "MW", ZONE)
    return scaled(forecast, DARK, DARK, 0.01), scaled(actual, GAP, GAP, np.nan)


@pytest.fixture(scope="module")
def case_file(tmp_path_factory):
    (path := tmp_path_factory.mktemp("sunny") / "case.toml").write_text(CASE)
    return path


@pytest.fixture(scope="module")
def case(case_file):
    return load_case(case_file)


def table(folder):
    return {row["day"]: row for row in csv.DictReader(Path(folder, "days.csv").read_text().splitlines())}


@pytest.mark.slow
def test_a_guarded_backtest_gives_counts_only_for_the_days_that_were_simulated(case, history, tmp_path):
    summary = run_backtest(case, *history, [DARK, FINE], out=tmp_path, guard=True, **SETTINGS)
    assert (summary["controller"], summary["guard"]["mode"]) == ("affine with the guard", "act")
    assert [row["guard_failed_steps"] for row in table(tmp_path).values()] == ["0", ""]
    report = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert report.index("There was no plan for 1 day.") < report.index("With the guard, ")


def test_days_without_a_plan_or_data_are_counted_and_shown(case, history, tmp_path):
    summary = run_backtest(case, *history, [GAP, DARK, FINE], out=tmp_path, **SETTINGS)
    assert [summary[f"days{part}"] for part in ("", "_simulated", "_without_plan", "_without_data")] == [3, 1, 1, 1]
    assert [row["status"] for row in table(tmp_path).values()] == ["simulated", "no_plan", "no_data"]
    assert summary["simulated"]["violation_rate"] == summary["physical_violation_rate"] == 0
    for rate in ("violation_rate", "worst_period_violation_rate", "day_violation_rate"):
        assert summary[rate] == 0.5
    assert summary["daylight_violation_rate"] == pytest.approx(0.5, abs=0.03)
    report = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert f"{DARK}: no plan" in report and f"{GAP}: no data" in report
    assert "<sunny>" not in report


def test_a_backtest_with_no_plan_at_all_still_reports(case, history, tmp_path):
    summary = run_backtest(case, *history, [DARK], out=tmp_path, **SETTINGS)
    assert (summary["violation_rate"], summary["physical_violation_rate"], summary["cost"]) == (1, None, None)
    assert (tmp_path / "report.html").exists()


def test_a_plan_knows_nothing_of_its_own_day_or_later_ones(case, history, monkeypatch):
    forecast, actual = history
    plans, make_plan = [], backtest.make_plan
    monkeypatch.setattr(
        backtest, "make_plan", lambda *args, **more: plans.append(make_plan(*args, **more)) or plans[-1]
    )
    eve = FINE - dt.timedelta(days=1)
    outcomes = [
        run_backtest(case, forecast, changed, [FINE], preset="paper", workers=1)
        for changed in (actual, scaled(actual, FINE, SHORT, 3.0), scaled(actual, eve, eve, 0.8))
    ]
    as_it_was, other_future, other_past = (plan.model_dump(include={"outlook", "band", "setpoints"}) for plan in plans)
    assert as_it_was == other_future != other_past
    assert outcomes[0]["outside_band_rate"] < 0.1 < 0.5 < outcomes[1]["daylight_outside_band_rate"]


def test_clock_change_days_and_daylight(case, history, tmp_path):
    summary = run_backtest(case, *history, [FINE, LONG, SHORT], out=tmp_path, **SETTINGS)
    rows = table(tmp_path).values()
    assert [int(row["steps"]) for row in rows] == [96, 100, 92]
    assert (summary["days_simulated"], summary["steps"], len(summary["periods"])) == (3, 288, 24)
    # Twelve hours of sun, and one on each side, into which the hourly forecast's straight lines may reach.
    assert all(48 <= int(row["daylight_steps"]) <= 56 for row in rows)


@pytest.fixture
def command(cli, case_file, history, tmp_path):
    options = ["--timezone", ZONE.key, "--preset", "paper", "--capacity-mw", 100]
    for series in history:
        autumn = replace(series, start_s=series.start_s[:6000], value=series.value[:6000])
        (tmp_path / f"{series.origin}.csv").write_text(autumn.to_csv())
        options += [f"--{series.origin}", f"{series.origin}.csv#value"]
    return lambda name, *more: cli(name, case_file, *options, *more)


def test_the_command_continues_and_run_reproduces_a_day(command):
    days = "--from", FINE, "--every", 9, "--workers", 1, "-o", "out"
    assert command("backtest", *days, "--to", FINE, "--json").summary["days"] == 1
    longer = command("backtest", *days, "--to", GAP)
    assert "1 of 2 days are already finished" in longer.err
    assert f"{DARK}: counted as violating" in longer.out
    assert command("run", "--day", FINE, "--json").summary["cost"] == float(table("out")[str(FINE)]["cost"])
    refused = command("backtest", *days, "--to", GAP, "--risk", 0.2)
    assert refused.status == 2 and "different choice of plan settings" in refused.err


@pytest.mark.slow
def test_one_worker_equals_two(case, history):
    days = [FINE, LONG, DARK, GAP]
    assert run_backtest(case, *history, days, **SETTINGS) == run_backtest(
        case, *history, days, **SETTINGS | {"workers": 2}
    )


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        (["--from", FINE], "also needs --to"),
        (["--from", DARK, "--to", FINE], "before --from"),
        (["--from", "20/10/2024", "--to", DARK], "expected a date"),
        (["--from", "2019-01-01", "--to", "2019-01-05"], "the file covers"),
        (["--from", FINE, "--to", FINE, "--sites", "wind"], "no wind site"),
        (["--from", FINE, "--to", FINE, "--ambiguity", "unimodl"], "did you mean"),
    ],
)
def test_bad_options_are_refused_before_anything_is_written(options, advice, command):
    refused = command("backtest", *options, "-o", "out")
    assert refused.status == 2 and advice in refused.err
    assert not Path("out").exists()


@pytest.mark.parametrize("days", [[], 5, "2024-10-20", [dt.datetime(2024, 10, 20)]])
def test_days_must_be_dates(days, case, history):
    with pytest.raises(InputError, match="one or more dates"):
        run_backtest(case, *history, days)
