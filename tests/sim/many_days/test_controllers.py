"""A user's own controller, over one day and over many."""

import json
import sys
import time
from pathlib import Path
from xml.etree import ElementTree

import pytest

from hcng_sim import InputError, change_case, replay, run, run_ensemble
from sim.many_days.ensemble import run_seed

INJECT = "station/electrolyser/inject_kg_s"
FIGURES = ("cost", "max_hvf", "plant_violation_minutes")
POLICY = f"""
from __future__ import annotations
from dataclasses import dataclass
from parts.memory import calls

@dataclass
class Fading:
    case: object
    plan: object
    seen: int = 0

    def __call__(self, observation):
        from gains import GAIN
        assert not self.case.events
        self.seen += 1
        calls.append(1)
        self.plan.setpoints["{INJECT}"].schedule[:] = 0
        return {{"{INJECT}": observation.setpoints["{INJECT}"] * GAIN ** (self.seen + len(calls))}}

def nothing(observation):
    print("thinking")
"""
# Each fails at noon on the days that are cloudier than forecast.
FAILING = """
import os, re, sys, time

def at_noon(fail):
    return lambda seen: fail() if seen.time_s == 43200 and seen.error_mw < 0 else None

def spin():
    while True:
        try:
            pass
        except Exception:
            pass

raises = at_noon(lambda: 1 / 0)
exits = at_noon(sys.exit)
misspells = at_noon(lambda: {"station/electrolyzer/power_mw": 0})
sleeps = at_noon(lambda: time.sleep(3600))
spins = at_noon(spin)
crashes = at_noon(lambda: os._exit(1))
blocks = at_noon(lambda: re.match("(a+)+$", "a" * 99 + "b"))
"""


@pytest.fixture
def files(tmp_path, monkeypatch):
    folder = tmp_path / "my work"
    (folder / "parts").mkdir(parents=True)
    (folder / "policy.py").write_text(POLICY)
    (folder / "failing.py").write_text(FAILING)
    (folder / "gains.py").write_text("GAIN = 0.998")
    (folder / "parts/memory.py").write_text("calls = []")
    monkeypatch.chdir(tmp_path)
    return folder


@pytest.fixture(scope="module")
def affine(coarse, loose_plan):
    return run_ensemble(coarse, loose_plan, days=4)


@pytest.fixture(scope="module")
def cloudy_days(coarse, loose_plan):
    frames = (run(coarse, loose_plan, seed=day, keep_frames=True).to_dataframe() for day in range(4))
    days = [day for day, table in enumerate(frames) if table["system/renewables/error_mw"].iloc[72] < 0]
    assert 0 < len(days) < 4
    return days


def test_each_day_is_the_single_run_of_a_new_controller(files, coarse, loose_plan, affine):
    case = change_case(coarse, {"events": [{"kind": "cloud_front", "fraction": 0.3, "start_s": 40_000}]})
    days = run_ensemble(case, loose_plan, days=3, seed=2, workers=1, controller=f"{files}/policy.py:Fading")
    for day, row in days.to_dataframe().iterrows():
        single = run(case, loose_plan, seed=run_seed(2, day), controller="my work/policy.py:Fading")
        assert [row[key] for key in FIGURES] == [single[key] for key in FIGURES]
    assert days["cost"] != run_ensemble(case, loose_plan, days=3, seed=2)["cost"]
    assert not {"gains", "parts"} & sys.modules.keys()


def test_a_controller_that_returns_nothing_is_the_affine_policy(coarse, loose_plan, affine):
    idle = run_ensemble(coarse, loose_plan, days=4, workers=1, controller=lambda seen: None)
    assert idle | {"controller": "affine"} == affine


STEPS_SEEN = []


class Counting:
    steps = 0

    def __init__(self, *given):
        pass

    def __call__(self, seen):
        STEPS_SEEN.append(seen.step)
        type(self).steps += 1
        assert len(STEPS_SEEN) == self.steps == seen.step


def counting(seen):
    STEPS_SEEN.append(seen.step)
    assert len(STEPS_SEEN) == seen.step


@pytest.mark.parametrize("controller", [Counting, Counting(), counting])
def test_an_object_is_copied_for_each_day_and_its_folder_continues(coarse, loose_plan, controller, tmp_path):
    for days in (2, 3):
        summary = run_ensemble(coarse, loose_plan, days=days, workers=1, controller=controller, out=tmp_path)
    assert (summary["days"], summary["days_failed"]) == (3, 0)
    assert (STEPS_SEEN, Counting.steps, Counting.__call__.__globals__) == ([], 0, globals())


def require_lost(summary, affine, days, reason):
    lost = summary["days_not_simulated"]
    assert [day["day"] for day in lost] == days
    assert all(reason in day["reason"] for day in lost), lost
    table, expected = summary.to_dataframe(), affine.to_dataframe()
    assert (table.loc[days, "violating_steps"] == 144).all()
    assert table.loc[days, "cost"].isna().all()
    assert table["cost"].drop(days).tolist() == expected["cost"].drop(days).tolist()
    assert summary["violation_rate"] == table["violating_steps"].sum() / (4 * 144)


@pytest.mark.parametrize(
    ("name", "reason"),
    [
        ("raises", "step 72: ZeroDivisionError: division by zero ({}/failing.py, line 14, from line 5)"),
        ("exits", "step 72: SystemExit"),
        ("misspells", "did you mean 'station/electrolyser/power_mw'"),
        ("sleeps", "no answer for step 72 within 0.3 s ({}/failing.py, line 17, from line 5)"),
        ("spins", "no answer for step 72"),
    ],
)
def test_a_failure_costs_its_day_alone(files, coarse, loose_plan, affine, cloudy_days, name, reason):
    controller = f"{files}/failing.py:{name}"
    summary = run_ensemble(coarse, loose_plan, days=4, workers=1, controller=controller, deadline_ms=300)
    require_lost(summary, affine, cloudy_days, reason.format(files))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["crashes", "blocks"])
def test_so_does_one_that_takes_its_process_with_it(files, coarse, loose_plan, affine, cloudy_days, name):
    summary = run_ensemble(coarse, loose_plan, days=4, controller=f"{files}/failing.py:{name}", deadline_ms=500)
    require_lost(summary, affine, cloudy_days, "ended its process")


@pytest.mark.slow
def test_one_worker_two_and_a_cluster_without_the_file_agree(files, coarse, loose_plan):
    from distributed import LocalCluster

    from sim.control.user_code import NamedCode

    code = NamedCode(f"{files}/policy.py:Fading")
    files.rename(files.with_name("gone"))
    one, two = (run_ensemble(coarse, loose_plan, days=5, workers=count, controller=code) for count in (1, 2))
    with LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster:
        remote = run_ensemble(coarse, loose_plan, days=5, scheduler=cluster.scheduler_address, controller=code)
    assert one == two == remote
    assert one["days_failed"] == 0


def test_the_command_shows_failed_days_and_its_criteria_fail_on_them(files, cli, coarse_file, loose_file, cloudy_days):
    def ensemble(*more):
        controller = "my work/failing.py:raises"
        given = ("--plan", loose_file, "--days", 4, "--workers", 1, "--controller", controller, "-o", "out")
        return cli("ensemble", coarse_file, *given, *more)

    shown = ensemble()
    assert shown.status == 0
    assert "Failed days" in shown.out
    assert "ZeroDivisionError" in Path("out/report.html").read_text()
    assert ensemble("--max-failed-days", 3, "--max-violation-rate", 1).status == 0
    assert ensemble("--max-violation-rate", 1).status == 1
    judged = ensemble("--max-failed-days", 3, "--max-hvf", 1, "--max-kind-rate", "hvf=1", "--junit", "junit.xml")
    failures = [failure.get("message") for failure in ElementTree.parse("junit.xml").iter("failure")]
    assert judged.status == 1
    assert [f"unknown on {len(cloudy_days)} of the days" in message for message in failures] == [True, True]

    (files / "failing.py").write_text(FAILING + "# edited")
    assert "a different controller" in ensemble().err


def test_a_kind_s_criterion_is_on_that_kind_s_rate(cli, coarse_file, loose_file, affine):
    rate = affine["by_kind"]["reserve"]["violation_rate"]
    given = ("ensemble", coarse_file, "--plan", loose_file, "--days", 4, "-o", "out", "--max-kind-rate")
    assert [cli(*given, f"reserve={limit}").status for limit in (rate, 0.99 * rate)] == [0, 1]
    assert "did you mean 'reserve'" in cli(*given, "reserves=0").err


def test_a_run_takes_a_module_and_replays_without_it(files, cli, coarse_file, loose_file, monkeypatch):
    monkeypatch.chdir(files)
    given = ("run", coarse_file, "--plan", loose_file, "--json", "--controller")
    assert json.loads(cli(*given, "policy:nothing").out)["complete"]
    assert cli(*given, "policy:Fading", "-o", "day").status == 0
    (files / "policy.py").unlink()
    assert replay("day")["identical"]


def test_a_run_whose_controller_raises_names_the_line(files, cli, coarse_file, loose_file, cloudy_days):
    given = ("--plan", loose_file, "--seed", cloudy_days[0], "--controller", "my work/failing.py:raises", "-o", "day")
    failed = cli("run", coarse_file, *given)
    assert (failed.status, "failing.py, line 14" in failed.err, "Traceback" in failed.err) == (2, True, False)
    assert json.loads(Path("day/summary.json").read_text())["steps"] == 71


@pytest.mark.parametrize(
    ("text", "named", "message"),
    [
        ("", "absent.py:f", "absent.py: no such file"),
        ("", "absent:f", "no module 'absent'"),
        ("def trim(seen): pass", "mine.py", "lacks the :NAME of its controller; choose from 'trim'"),
        ("def trim(seen): pass", "mine.py:trimm", "did you mean 'trim'"),
        ("\ndef trim(seen:", "mine.py:trim", "mine.py, line 2: is not Python"),
        ("import absent", "mine.py:trim", r"ModuleNotFoundError.*mine.py, line 1"),
        ("raise SystemExit(2)", "mine.py:trim", "cannot be loaded: SystemExit"),
        ("trim = 3", "mine.py:trim", "is no controller"),
        ("class Trim:\n def __call__(self, seen): pass", "mine.py:Trim", r"made as NAME\(case, plan\)"),
    ],
)
def test_bad_code_is_refused_before_any_day(files, coarse, loose_plan, text, named, message):
    Path("mine.py").write_text(text)
    with pytest.raises(InputError, match=message):
        run_ensemble(coarse, loose_plan, days=1, controller=named, out="out")
    assert not Path("out").exists()


def test_a_slow_answer_counts_as_none_however_often_the_clock_is_read(coarse, loose_plan):
    def slow(seen):
        time.sleep(0.002)

    assert run_ensemble(coarse, loose_plan, days=2, workers=1, controller=slow, deadline_ms=1)["days_failed"] == 2
