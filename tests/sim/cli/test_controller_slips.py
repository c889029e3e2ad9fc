"""What someone who is trying out a controller is told when it goes wrong."""

import json
from pathlib import Path

import gymnasium
import numpy as np
import pytest

from hcng_base.wording import distinct_reasons
from hcng_sim import AgentController, InputError, Recording, Simulation, load_case, make_plan, replay
from plant_models.channels import Channel, Channels
from sim.engine.stock import stock_mwh

POLICY = """import time
def inner(seen):
    return seen.frame["node/twn/hvf"]
def outer(seen):
    return inner(seen)
def crashes(seen):
    return outer(seen) if seen.step == 3 else None
def hangs(seen):
    while seen.step == 3:
        time.sleep(0.01)
def stopped(seen):
    raise KeyboardInterrupt
def lower(seen):
    return {"source/supply/pressure_bar": 40}
"""


_PLANS = {}  # by the case's fingerprint, so that it is planned once


@pytest.fixture
def short(pipeline):
    pipeline.write_text(pipeline.read_text().replace("hours = 2", "hours = 2, step_s = 1200"))
    pipeline.with_name("mine.py").write_text(POLICY)
    case = load_case(pipeline)
    if case.fingerprint not in _PLANS:
        _PLANS[case.fingerprint] = make_plan(case)
    _PLANS[case.fingerprint].save(pipeline.with_name("plan.json"))
    return pipeline


@pytest.fixture
def run_with(cli, short):
    return lambda name, *more: cli("run", short, "--plan", "plan.json", "--controller", f"mine.py:{name}", *more)


def test_a_crashed_run_does_not_pass_by_resuming_without_its_controller(run_with, cli):
    crashed = run_with("crashes", "-o", "day")
    assert "did you mean 'node/town/hvf'?" in crashed.err
    assert "mine.py, line 3, from line 5, from line 7)" in crashed.err
    assert "--controller (mine.py:crashes)" in crashed.err
    resumed = cli("resume", "day", "--max-missed-deadlines", 0)
    assert (resumed.status, Recording.open("day").summary["fallback_steps"]) == (1, 4)
    assert "now has none" in resumed.err
    assert "cannot fail" not in resumed.err
    assert "mine.py:crashes" in resumed.out
    assert "mine.py:crashes" in Path("day/report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_a_hung_run_names_its_line_keeps_its_records_and_can_change_controller(run_with, cli):
    hung = run_with("hangs", "-o", "day", "--deadline-ms", 100)
    assert (hung.status, "step 3 within 0.1 s" in hung.err, "mine.py, line" in hung.err) == (2, True, True)
    assert replay("day")["identical"]
    assert cli("resume", "day", "--controller", "mine.py:lower", "--json").summary["fallback_steps"] == 0
    assert Recording.open("day").controller_name == "mine.py:hangs, then mine.py:lower"


def test_ctrl_c_names_the_controllers_line(run_with):
    assert "mine.py, line 12" in run_with("stopped", "-o", "day").err


@pytest.mark.slow
def test_compare_shows_the_line_pack_that_was_drained(run_with, cli, short):
    cli("run", short, "--plan", "plan.json", "-o", "a")
    run_with("lower", "-o", "b")
    a_kg, b_kg = (
        Recording.open(name).to_dataframe().filter(regex="^gas/.*linepack_kg").iloc[-1].sum() for name in "ab"
    )
    change_mwh = cli("compare", "a", "b", "--json", "-o", "page.html").summary["stock_mwh"]["change"]
    assert change_mwh == pytest.approx((b_kg - a_kg) * 52 / 3600)
    page = Path("page.html").read_text(encoding="utf-8")
    assert "less in stores and pipes" in page
    assert "controller mine.py:lower" in page


def test_stock_counts_each_store_once(short):
    case = load_case(short)
    stores = [Channel("battery", "b", "level_mwh"), Channel("hub", "h", "heat_store_level_mwh")]
    channels = Channels([*Simulation(case).info.channels, *stores, Channel("battery", "b", "planned_level_mwh")])
    assert stock_mwh(case, channels, np.r_[np.zeros(len(channels) - 3), 1, 2, 4]) == 3
    assert stock_mwh(case, channels, np.full(len(channels), np.nan)) is None


@pytest.mark.slow
def test_failed_days_are_kept_until_they_are_retried(cli, short):
    Path("needy.py").write_text("def read(seen):\n    open('gains.txt').close()\n")
    command = ("ensemble", short, "--plan", "plan.json", "--controller", "needy.py:read", "--workers", 1, "-o", "days")
    first = cli(*command, "--days", 6)
    assert "further lost days are not logged" in first.err
    assert "the rate that the risk" not in first.out
    Path("gains.txt").touch()
    again = cli(*command, "--days", 7, "--json")
    assert (again.summary["days_failed"], "--retry-failed" in again.err) == (6, True)
    assert cli(*command, "--days", 7, "--retry-failed", "--json").summary["days_failed"] == 0
    assert cli(*command, "--days", 7, "--json").summary["days_failed"] == 0
    lines = Path("days/days.jsonl").read_text().splitlines()[1:]
    assert [json.loads(line)["day"] for line in lines] == [*range(7), *range(6)]
    assert "`campaign`" in cli("compare", "days", "days").err


def test_reasons_that_differ_only_in_numbers_are_one():
    reasons = ["step 1 (line 4)", "step 22 (line 4)", "step 1 (line 5)", "hung", "crashed"]
    assert distinct_reasons(zip("abcde", reasons, strict=True)) == [
        *("a: step 1 (line 4)", "c: step 1 (line 5)", "d: hung"),
        "Other reasons: 1, which the report lists",
    ]


def test_names_are_listed_and_slips_are_explained(cli, short):
    case = load_case(short)
    seen = Simulation(case).observe()
    listed = cli("check", short, "--names", "--json").summary
    assert (listed["setpoints"], listed["channels"]) == (list(seen.setpoints), list(seen.frame))
    with pytest.raises(KeyError, match="did you mean"):
        seen.frame["node/twn/hvf"]
    assert ("x" in seen.frame, seen.frame.get("x", 1), seen.frame.get("node/town/hvf")) == (False, 1, 0)
    with pytest.raises(TypeError, match="return a dict"):
        seen.setpoints["source/supply/pressure_bar"] = 40
    with pytest.raises(InputError, match="did you mean 'hold_steps'"):
        AgentController(case, None, print, hold_step=2)
    with pytest.raises(InputError, match="environment alone"):
        AgentController(case, None, print, deviation="zero")
    with pytest.raises(InputError, match="did you mean 'events'"):
        gymnasium.make("hcng_sim:Redispatch-v0", case=case, event=[])
