"""Campaigns, against the ensembles, backtests and single runs that they must equal."""

import datetime as dt
import html
import json
import re
import shlex
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

from hcng_sim import (
    ControllerLink,
    Recording,
    load_case,
    read_series,
    run,
    run_backtest,
    run_campaign,
    run_ensemble,
)
from sim.campaigns import plans

AFFINE = {"affine": '"affine"'}
HALF = {"half": '"policy.py:half"'}
LOW = '{ name = "low", events_file = "low_demand.toml" }'
OWN = ["cost", "max_hvf", "plant_violation_minutes", "unserved_gas_mwh", "unserved_power_mwh", "unserved_cost"]


def junit_cases(path):
    cases = [(it.get("name"), it.find("failure") is None) for it in ElementTree.parse(path).iter("testcase")]
    assert len(dict(cases)) == len(cases)
    return dict(cases)


def test_each_pair_is_an_ensemble_and_a_controller_against_itself_differs_by_exactly_zero(write, loose_plan):
    trim = '"hvf_trim.py:Trim"'
    noisy = LOW.replace("}", ', sensors = [{ target = "node/*/hvf", noise_sigma = 0.01 }] }')
    file = write(AFFINE | {"trim": trim, "twin": trim}, noisy, "days = 3\nseed = 4")
    summary = run_campaign(file, workers=1)

    script = file.with_name("both.toml")
    script.write_text(
        file.with_name("low_demand.toml").read_text() + '[[sensors]]\ntarget = "node/*/hvf"\nnoise_sigma = 0.01'
    )
    case = load_case(file.with_name("case.toml"), script)
    affine, trimmed = (
        run_ensemble(case, loose_plan, days=3, seed=4, workers=1, controller=controller).to_dataframe()[OWN]
        for controller in (None, f"{file.with_name('hvf_trim.py')}:Trim")
    )
    assert summary.to_dataframe().xs("trim", level="controller")[OWN].values.tolist() == trimmed.values.tolist()
    against_affine, _, against_itself = summary["scenarios"][0]["comparisons"]
    for key in OWN[:3]:
        assert against_affine["differences"][key]["change"] == pytest.approx((trimmed - affine)[key].mean())
        assert against_affine["differences"][key]["change"] != 0
    for difference in against_itself["differences"].values():
        assert (difference["a"], difference["change"], difference["tied"]) == (difference["b"], 0, 3)
        assert difference["change_ci95"] == [0, 0]


def test_the_command_judges_each_pair_shows_failed_days_and_opens_any_day(write, cli, tmp_path):
    controllers = {"-a <i>": '"affine"', "frail": '"policy.py:fails_if_cloudy", criteria = { max_cost = false }'}
    scenario = '{ name = "-it\'s <b>", criteria = { max_kind_rate = { solver = 0 } } }'
    file = write(controllers, scenario, "days = 4\n[criteria]\nmax_cost = 1")
    done = cli("campaign", file, "--workers=1", "--junit=junit.xml", "--json")
    out = tmp_path / "runs/trial-campaign"
    summary = json.loads(done.out)
    assert (done.status, summary) == (1, json.loads((out / "summary.json").read_text()))
    assert junit_cases("junit.xml") == {
        "-it's <b>/-a <i>/complete": True,
        "-it's <b>/-a <i>/cost": False,
        "-it's <b>/-a <i>/solver_rate": True,
        "-it's <b>/frail/complete": False,
        "-it's <b>/frail/solver_rate": False,  # it is unknown on the days that failed
    }
    failed = summary["scenarios"][0]["comparisons"][0]["failed_days"]["frail"]
    assert 0 < len(failed) < 4

    page = (out / "report.html").read_text()
    body = page[page.index("<body>") : page.index("</main>")]
    assert "<b>" not in body and "&lt;b&gt;clouds" in body
    links = re.findall(r'href="(campaign-days[^"]+)"', body)
    assert len(set(links)) == 2 and all((out / link).is_file() for link in links)
    (out / "report.html").unlink()
    assert cli("report", out, "--json").summary == summary
    assert (out / "report.html").read_text() == page

    commands = [shlex.split(html.unescape(line))[1:] for line in re.findall("<code>(.*?)</code>", body)]
    assert len(commands) == 8
    day = (summary["scenarios"][0]["controllers"][0]["worst_day"] + 1) % 4
    opened = cli(commands[day][0], "--json", *commands[day][1:]).summary
    row = run_campaign(file, out=out).to_dataframe().iloc[day]
    assert [opened[key] for key in (*OWN, "violation_rate")] == row[[*OWN, "violation_rate"]].tolist()
    assert Recording.open(out / row["folder"]).summary["cost"] == row["cost"]

    policy = file.with_name("policy.py")
    policy.write_text(policy.read_text().replace("0.5", "0.6"))
    refused = cli(*commands[4 + failed[0]])
    assert refused.status == 2 and "has changed since it was run" in refused.err


@pytest.mark.slow
def test_only_what_is_new_or_changed_is_run(write, simulated, tmp_path):
    def newly_run(file):
        simulated.clear()
        summary = run_campaign(file, out=tmp_path / "out", workers=1)
        labels = set(simulated)
        assert summary == run_campaign(file, workers=1)
        return labels

    assert newly_run(write(HALF, more="days = 1")) == {"calm/half/0"}
    assert newly_run(write(HALF)) == {"calm/half/1"}
    assert newly_run(write(HALF, more="days = 2\n[criteria]\nmax_hvf = 0.1")) == set()
    file = write(AFFINE | HALF, '{ name = "calm", days = 1 }, ' + LOW, "days = 1")
    assert newly_run(file) == {"calm/affine/0", "low/affine/0", "low/half/0"}
    for name, old, new, labels in (
        ("policy.py", "0.5", "0.6", {"calm/half/0", "low/half/0"}),
        ("low_demand.toml", "0.65", "0.7", {"low/affine/0", "low/half/0"}),
        ("trial.toml", '"calm",', '"calm", seed = 1,', {"calm/affine/0", "calm/half/0"}),
        ("trial.toml", ':half"', ':half", version = 2', {"calm/half/0", "low/half/0"}),
    ):
        file.with_name(name).write_text(file.with_name(name).read_text().replace(old, new))
        assert newly_run(file) == labels


@pytest.mark.slow
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_a_campaign_that_is_stopped_shows_a_failure_and_continues(write, cli, simulated, tmp_path, stop):
    file = write({"waits": '"waiting.py:waits"'}, more="days = 3\n[criteria]\nmax_hvf = 1")
    file.with_name("waiting.py").write_text(
        "import os, time\n"
        "def waits(seen):\n"
        "    while 'HOLD' in os.environ and open('out/days.jsonl').read().count('simulated') == 2:\n"
        "        time.sleep(0.05)\n"
    )
    arguments = ["campaign", file, "-o", "out", "--workers=1", "--junit=junit.xml"]
    program = "import os; os.environ['HOLD'] = '1'; from sim.cli import main; main()"
    journal = tmp_path / "out/days.jsonl"
    with subprocess.Popen([sys.executable, "-c", program, *arguments]) as process:
        while process.poll() is None and not (journal.exists() and journal.read_text().count("simulated") == 2):
            time.sleep(0.05)
        process.send_signal(stop)
    assert junit_cases("junit.xml") == {"complete": False}
    so_far = cli("report", "out", "--json").summary
    assert (so_far["days"], so_far["complete"], so_far["passed"]) == (2, False, False)
    assert cli(*arguments).status == 0
    assert simulated == ["calm/waits/2"]
    assert all(junit_cases("junit.xml").values())


@pytest.mark.slow
def test_on_a_cluster_a_crash_costs_its_day_and_the_others_are_as_here(write):
    from distributed import LocalCluster

    here = run_campaign(write(AFFINE | HALF, LOW, "days = 1"), workers=1)
    file = write(AFFINE | {"bad": '"policy.py:crashes"'} | HALF, LOW, "days = 1")
    place = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **place) as cluster:
        affine, bad, half = run_campaign(file, scheduler=cluster.scheduler_address).rows
    assert ([affine, half], bad["status"]) == (here.rows, "failed")


@pytest.mark.slow
def test_a_day_that_hung_opens_up_to_that_step(write, cli):
    file = write({"hangs": '"policy.py:hangs", deadline_ms = 1000'}, more="days = 1")
    assert run_campaign(file, workers=1, out="out")["days_failed"] == 1
    opened = cli("open-day", "out", "calm/hangs/0")
    assert "no answer for step 72" in opened.err and "went otherwise" not in opened.err
    assert "Unfinished: 71 of 144 steps" in Path(opened.out.strip()).read_text()


@pytest.mark.slow
def test_real_days_equal_a_backtest_and_are_planned_once_even_as_the_series_grows(write, tmp_path, monkeypatch):
    def write_series(days):
        hours = np.arange(24 * days)
        sun_mw = 80 * np.maximum(np.sin(np.pi * (hours % 24 - 5.5) / 12), 0)
        actual_mw = sun_mw * np.random.default_rng(0).uniform(0.95, 1.05, len(hours))
        rows = (f"2025-06-{1 + h // 24:02}T{h % 24:02}:00Z,{sun_mw[h]},{actual_mw[h]}" for h in hours)
        series.write_text("\n".join(["time,forecast,actual", *rows]))

    planned = []
    make_plan = plans.make_plan
    monkeypatch.setattr(plans, "make_plan", lambda *a, **k: planned.append(k["real_day"].day.day) or make_plan(*a, **k))
    real = 'forecast = "pv.csv#forecast"\nactual = "pv.csv#actual"\ndates = [2025-06-10, 2025-06-12]\ncapacity_mw = 100'
    file = write(AFFINE | HALF, '{ name = "calm" }, ' + LOW, f'[planning]\npreset = "paper"\n[real_days]\n{real}')
    file.write_text(file.read_text().replace('plan = "plan.json"', ""))
    series = file.with_name("pv.csv")
    write_series(11)
    first = run_campaign(file, out=tmp_path / "out", workers=1)
    assert [row["status"] for row in first.rows] == ["simulated", "no_data"] * 4
    assert first["scenarios"][0]["comparisons"][0]["days"] == 1
    write_series(13)
    ours = run_campaign(file, out=tmp_path / "out", workers=1).to_dataframe().xs(("low", "half"))
    assert planned == [10, 12]
    theirs = run_backtest(
        load_case(file.with_name("case.toml"), file.with_name("low_demand.toml")),
        *(read_series(f"{series}#{column}") for column in ("forecast", "actual")),
        [dt.date(2025, 6, 10), dt.date(2025, 6, 12)],
        controller=f"{file.with_name('policy.py')}:half",
        preset="paper",
        capacity_mw=100,
        workers=1,
    )
    assert ours[OWN].values.tolist() == theirs.to_dataframe()[OWN].values.tolist()
    worst = ours[ours["folder"].notna()].iloc[-1]
    assert Recording.open(tmp_path / "out" / worst["folder"]).summary["cost"] == worst["cost"]


@pytest.mark.slow
def test_the_trim_gives_the_same_frames_as_a_class_and_as_a_program(write, coarse, loose_plan):
    example = write(AFFINE).with_name("hvf_trim.py")
    inside = run(coarse, loose_plan, controller=f"{example}:Trim", keep_frames=True).to_dataframe()
    with (
        ControllerLink("tcp://127.0.0.1:0", wait_s=120, deadline_ms=60_000) as link,
        subprocess.Popen([sys.executable, example, link.address]),
    ):
        outside = run(coarse, loose_plan, controller=link, keep_frames=True).to_dataframe()
    assert inside.equals(outside)
    assert not inside.equals(run(coarse, loose_plan, keep_frames=True).to_dataframe())


@pytest.mark.slow
def test_a_program_takes_every_day_in_turn_and_ties_with_the_same_law_in_python(write, tmp_path, caplog):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"tcp://127.0.0.1:{probe.getsockname()[1]}"
    controllers = {"class": '"hvf_trim.py:Trim"', "program": f'"{address}", wait_s = 60, deadline_ms = 60000'}
    file = write(controllers, '{ name = "calm" }, ' + LOW)
    with subprocess.Popen([sys.executable, file.with_name("hvf_trim.py"), address]) as program:
        summary = run_campaign(file, out=tmp_path / "out", workers=1)
    assert (program.returncode, summary["passed"], "Warning" in caplog.text) == (0, True, False)
    for scenario in summary["scenarios"]:
        assert [it["tied"] for it in scenario["comparisons"][0]["differences"].values()] == [2] * 6
    assert sum(row["folder"] is not None for row in summary.rows) == 4


@pytest.mark.slow
def test_only_the_failed_days_are_retried(write, simulated, tmp_path, caplog):
    file = write({"needy": "'needy.py:read'", "plan": "'affine'"}, more="days = 1")
    gains = tmp_path / "gains.txt"
    file.with_name("needy.py").write_text(f"def read(seen):\n    open({str(gains)!r}).close()\n")
    assert run_campaign(file, out=tmp_path / "out", workers=1)["days_failed"] == 1
    assert "day calm/needy/0 is lost" in caplog.text
    gains.touch()
    assert run_campaign(file, out=tmp_path / "out", workers=1, retry_failed=True)["days_failed"] == 0
    assert simulated == ["calm/needy/0", "calm/plan/0", "calm/needy/0"]
