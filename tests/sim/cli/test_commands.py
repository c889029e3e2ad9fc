"""What each command prints, stores and exits with."""

import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import typer

from hcng_sim import load_case, load_plan
from sim.cli import app
from sim.runs import pacing

ROOT = Path(__file__).parents[3]
RUN_KEYS = {
    *("complete", "steps", "violation_rate", "violating_steps_by_kind", "max_hvf", "unserved_gas_mwh"),
    *("unserved_power_mwh", "fallback_steps", "cost", "step_time_s"),
}
KINDS = {
    *("branch", "voltage", "unit", "ramp", "reserve", "store"),
    *("pressure", "flow", "hvf", "quality", "unserved", "solver"),
}
UNPLANNED = "--controller", "none"


def frames(folder):
    return pd.read_parquet(Path(folder) / "frames.parquet")


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", ROOT / "run_sim.py", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip().partition(".")[0] for line in done.stderr.splitlines()}
    assert "Usage: hcng-sim" in done.stdout
    assert "typer" in imported
    assert not imported & {"numpy", "pandas", "scipy", "numba", "pydantic", "pandapower", "casadi", "zmq", "plotly"}


@pytest.mark.parametrize("name", typer.main.get_command(app).commands)
def test_the_page_on_commands_names_every_option(name, cli):
    page = (ROOT / "docs/commands.md").read_text(encoding="utf-8")
    parameters = typer.main.get_command(app).commands[name].params
    options = {flag for p in parameters for flag in (*p.opts, *p.secondary_opts) if flag.startswith("-")}
    assert f"`{name}" in page
    assert options <= set(re.findall(r"(?<![\w-])--?[a-z][a-z0-9-]*", page))
    assert cli(name, "--help").status == 0


def test_every_listed_case_can_be_copied_and_checked(cli):
    listed = cli("cases", "--json").summary
    assert {"demo", "belgium118"} <= listed.keys()
    assert [line.split()[0] for line in cli("cases").out.splitlines()] == list(listed)
    for name in listed:
        copy = cli("init", name, "--from", name, "--json").summary["case"]
        assert Path(copy) == Path(name, "case.toml")
        assert cli("check", copy, "--json").summary["name"] == name
        assert load_case(copy).fingerprint == load_case(name).fingerprint


def test_series_prints_utc_and_megawatts(cli):
    Path("pv.csv").write_text("Time,Solar [MWh]\n2024-06-01 12:00,5\n2024-06-01 12:15,\n2024-06-01 12:30,2.5\n")
    assert "--timezone" in cli("series", "pv.csv#solar").err
    header, *rows = cli("series", "pv.csv#solar", "--timezone", "Europe/Brussels").out.splitlines()
    assert header == "time,value"
    assert [(row[:20], row[21:] and float(row[21:])) for row in rows] == [
        ("2024-06-01T10:00:00Z", 20),
        ("2024-06-01T10:15:00Z", ""),
        ("2024-06-01T10:30:00Z", 10),
    ]


def test_plan_prints_its_summary_alone_and_stores_its_options(cli):
    done = cli("plan", "demo", "-o", "new/p.json", "--risk", 0.2, "--ambiguity", "split", "--no-certify", "--json")
    assert done.summary["band_sigmas"] == pytest.approx(2.1622, abs=1e-4)  # Liu's (27b) at half the risk
    assert done.summary["certified"] is False
    assert done.summary["solve_time_s"] > 0
    assert done.summary["cost"] == load_plan("new/p.json").cost
    assert "Planning demo" in done.err
    assert cli("check", "demo", "--plan", "new/p.json").status == 0


def test_the_paper_preset_makes_lius_choices(cli):
    assert "Certified    no" in cli("plan", "demo", "--preset", "paper").out
    (path,) = Path("runs").iterdir()
    settings = load_plan(path).settings
    assert (settings.power_flow, settings.hvf_model, settings.ambiguity) == ("dc", "network", "split")


def test_a_run_leaves_its_folder(cli, plan_file):
    done = cli("run", "demo", "--plan", plan_file("demo"), "-o", "out", "--json")
    assert done.summary.keys() >= RUN_KEYS
    assert done.summary["violating_steps_by_kind"].keys() >= KINDS
    assert (done.summary["complete"], done.summary["steps"]) == (True, 1440)
    assert json.loads(Path("out/summary.json").read_text()) == done.summary
    assert "Simulating 1,440 steps" in done.err
    stored = frames("out")
    assert stored.time_s.tolist() == list(range(0, 86401, 60))
    wanted = [f"node/town/{quantity}" for quantity in ("pressure_bar", "hvf", "wobbe_mj_m3")] + ["bus/0/vm_pu"]
    wanted += [f"pipe/hub-town/{quantity}" for quantity in ("inflow_kg_s", "outflow_kg_s", "linepack_kg")]
    assert np.isfinite(stored[wanted]).all(axis=None)
    assert stored.filter(regex="^node/.*/hvf$").max(axis=None) == done.summary["max_hvf"]
    assert list(pd.read_csv("out/violations.csv"))[:6] == ["kind", "element", "start_s", "end_s", "worst", "limit"]
    assert cli("check", "out/run-case.toml", "--plan", "out/run-plan.json").status == 0

    Path("out/report.html").unlink()
    assert cli("report", "out", "--json").summary == done.summary
    assert "demo" in Path("out/report.html").read_text(encoding="utf-8")


def test_a_run_plans_first_and_never_reuses_a_folder(cli, pipeline):
    for _ in range(2):
        done = cli("run", pipeline)
        assert (done.status, "Plan for pipeline" in done.err, "Violations   none" in done.out) == (0, True, True)
    assert len(list(Path("runs").glob("*/run-plan.json"))) == 2


def test_the_seed_decides_the_frames(cli, plan_file):
    for folder, seed in ("a", 7), ("b", 7), ("c", 8):
        assert cli("run", "demo", "--plan", plan_file("demo"), "--seed", seed, "-o", folder).status == 0
    assert frames("a").equals(frames("b"))
    assert not frames("a").equals(frames("c"))


@pytest.mark.parametrize(("deviation", "edge", "share"), [("zero", "high", 0), ("high", "high", 1), ("low", "low", 1)])
def test_a_deviation_holds_the_error_at_its_place_in_the_band(deviation, edge, share, cli, plan_file):
    assert cli("run", "demo", "--plan", plan_file("demo"), "--deviation", deviation, "-o", "out").status == 0
    error, band = frames("out")[["system/renewables/error_mw", f"system/plan/band_{edge}_mw"]].to_numpy().T
    assert error == pytest.approx(share * band, rel=2e-3, abs=1e-6)
    assert (abs(error) <= abs(band) + 1e-6).all()


def test_days_repeat_the_plan_and_carry_the_state_over(cli, plan_file):
    options = "--plan", plan_file("demo"), "--deviation", "high", "--days", 2, "-o", "out", "--json"
    assert cli("run", "demo", *options).summary["steps"] == 2880
    forecast, store = frames("out")[["system/renewables/forecast_mw", "station/electrolyser/store_kg"]].to_numpy().T
    assert forecast[1:1441] == pytest.approx(forecast[1441:])
    assert abs(store[1441] - store[1440]) < 100  # a minute at the full injection rate is 60 kg


def test_speed_sets_the_wall_time_of_a_run(cli, pipeline, monkeypatch):
    class Clock:
        now_s = 0.0

        def perf_counter(self):
            return self.now_s

        def sleep(self, span_s):
            self.now_s += span_s

    monkeypatch.setattr(pacing, "time", clock := Clock())
    summary = cli("run", pipeline, *UNPLANNED, "--speed", 120, "--json").summary
    assert clock.now_s == pytest.approx(7200 / 120)
    assert summary["overruns"] == 0


def test_live_links_leave_the_summary_alone_on_standard_output(cli, pipeline):
    links = "--publish", "tcp://127.0.0.1:0", "--metrics", "127.0.0.1:0"
    assert cli("run", pipeline, *UNPLANNED, *links, "--json").summary["complete"]


@pytest.mark.parametrize(("threshold", "status"), [((), 0), ((1,), 0), ((0.5,), 1)])
def test_violations_fail_a_run_only_above_a_threshold(threshold, status, cli, starved):
    done = cli("run", starved, *UNPLANNED, "--json", *(f"--max-violation-rate={rate}" for rate in threshold))
    assert (done.status, json.loads(done.out)["violation_rate"]) == (status, 1)


@pytest.mark.parametrize("command", ["plan", "run"])
def test_a_case_without_a_plan_exits_with_3(command, cli, starved):
    done = cli(command, starved, "-o", "out", "--json")
    assert (done.status, done.out) == (3, "")
    assert "town" in done.err.partition("Error: ")[2]
    assert not Path("out").exists()


def test_overwriting_replaces_a_runs_files_and_no_others(cli, pipeline):
    assert cli("run", pipeline, "-o", "out").status == 0
    Path("out/notes.txt").write_text("mine")
    assert cli("run", "out/run-case.toml", *UNPLANNED, "-o", "out", "--overwrite").status == 0
    assert Path("out/notes.txt").read_text() == "mine"
    assert not Path("out/run-plan.json").exists()


def test_a_real_day_replays_the_measured_output(cli, elia):
    options = *elia, "--day", "2025-10-01", "--capacity-mw", 2000, "-o", "out", "--json"
    assert cli("run", "demo", *UNPLANNED, *options).summary["steps"] == 1440
    table = pd.read_csv(elia[1].partition("#")[0], sep=";")
    measured_mwh = table["Measured & Upscaled"][table.Datetime.str.startswith("2025-10-01")].sum() / 4
    available_mwh = frames("out").filter(like="system/renewables/").to_numpy().sum() / 60
    rating_mw = sum(site.rating_mw for site in load_case("demo").renewables)
    assert available_mwh == pytest.approx(measured_mwh * rating_mw / 2000, rel=1e-3)


@pytest.mark.slow
def test_the_day_the_clocks_go_forward_plans_and_runs(cli, reference_data):
    forecast, actual = (next(reference_data.glob(f"portal_exports/{start}*")) for start in ("Progn", "Realisierte"))
    day = "--forecast", f"{forecast}#Photovoltaik", "--actual", f"{actual}#Photovoltaik", "--day", "2024-03-31"
    outcome = cli("run", "demo", *day, "--timezone", "Europe/Berlin", "--no-certify", "--json")
    assert outcome.summary["steps"] == 1380


@pytest.mark.slow
def test_the_day_the_clocks_go_back_plans_and_runs(cli, elia):
    day = *elia, "--day", "2025-10-26"
    assert cli("plan", "demo", *day, "--no-certify", "-o", "plan.json").status == 0
    assert cli("run", "demo", *day, "--plan", "plan.json", "--json").summary["steps"] == 1500
    other = cli("run", "demo", *elia, "--day", "2025-10-27", "--plan", "plan.json")
    assert (other.status, "24 hours" in other.err) == (2, True)


@pytest.mark.parametrize("generators", ["keep", "replace"])
def test_a_stored_case_has_the_same_fingerprint_without_its_series_files(generators, cli):
    rows = (f"2024-06-01T{hour:02d}:00:00Z,{0.7 + hour / 70}" for hour in range(4))
    Path("load.csv").write_text("\n".join(["time,scale", *rows]))
    Path("case.toml").write_text(f"""
        format = 1
        name = "grid"
        time = {{ hours = 2 }}
        [grid]
        network = "case5"
        generators = "{generators}"
        load_scale = {{ file = "load.csv", column = "scale" }}
        [[units]]
        name = "own"
        bus = 1
        p_max_mw = 1200
        balancing = {json.dumps(generators == "replace")}
    """)
    fingerprint = load_case("case.toml").fingerprint
    assert cli("run", "case.toml", *UNPLANNED, "-o", "out").status == 0
    assert cli("init", "copy", "--from", "case.toml").status == 0
    Path("load.csv").unlink()
    assert load_case("out/run-case.toml").fingerprint == load_case("copy").fingerprint == fingerprint
