"""An ensemble's figures, its folder and its command."""

import csv
import json
import signal
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

from hcng_sim import InputError, Simulation, load_case, make_plan, run_ensemble
from sim.many_days import ensemble
from sim.many_days.day_journal import open_journal
from sim.many_days.day_record import curve_of


@pytest.fixture
def command(cli, coarse_file, loose_file):
    return lambda *more: cli("ensemble", coarse_file, "--plan", loose_file, "--workers", 1, "-o", "out", *more)


@pytest.fixture
def simulated(monkeypatch):
    """The days that were simulated in this process."""
    days, original = [], ensemble._RandomDay.__call__
    monkeypatch.setattr(ensemble._RandomDay, "__call__", lambda job, day: days.append(day) or original(job, day))
    return days


def is_in_band(frame):
    """To within rounding: where the band is clipped, an error can lie on its very edge."""
    low_mw, high_mw = frame["system/plan/band_low_mw"], frame["system/plan/band_high_mw"]
    return low_mw - 1e-9 <= frame["system/renewables/error_mw"] <= high_mw + 1e-9


def test_the_figures_are_those_of_the_frames(coarse, loose_plan, tmp_path):
    summary = run_ensemble(coarse, loose_plan, days=5, seed=2, out=tmp_path, workers=1)
    runs = [Simulation(coarse, loose_plan, seed=2_000_000 + day) for day in range(5)]
    days = [[run.step() for _ in range(144)] for run in runs]

    def where(test):
        return np.array([[bool(test(frame)) for frame in day] for day in days])

    violating = where(lambda frame: frame.violated)
    inside = where(is_in_band)
    by_period = violating.reshape(5, 8, 18).mean(axis=(0, 2))
    expected = {
        "violation_rate": violating.mean(),
        "worst_period_violation_rate": by_period.max(),
        "worst_period": by_period.argmax(),
        "day_violation_rate": violating.any(axis=1).mean(),
        "physical_violation_rate": where(lambda frame: set(frame.violated) - {"reserve"}).mean(),
        "in_band_violation_rate": violating[inside].mean(),
        "outside_band_rate": 1 - inside.mean(),
        "cost": np.mean([run.summary()["cost"] for run in runs]),
    }
    assert min(expected.values()) > 0
    assert {key: summary[key] for key in expected} == pytest.approx(expected)
    kinds = Counter(kind for day in days for frame in day for kind in frame.violated)
    assert {kind: round(720 * rates["violation_rate"]) for kind, rates in summary["by_kind"].items()} == {
        kind: kinds[kind] for kind in summary["by_kind"]
    }
    most = summary["limits_most_broken"][0]
    limits = [limit for limit in runs[0].info.limits if limit.channel.name == most["channel"]]
    beyond = where(
        lambda frame: any(
            it.side * (frame[most["channel"]] - it.bound) - (frame[it.reach.name] if it.reach else 0) > it.tolerance
            for it in limits
        )
    )
    assert (most["steps"], most["days"]) == (beyond.sum(), beyond.any(axis=1).sum())
    first = json.loads((tmp_path / "days.jsonl").read_text().splitlines()[1])
    assert curve_of(first, "node/town/hvf")[48] == pytest.approx(days[0][71]["node/town/hvf"], rel=1e-6)
    assert json.loads((tmp_path / "summary.json").read_text()) == summary


def test_run_reproduces_a_day(command, cli, coarse_file):
    assert "Worst period" in command("--days", 2, "--seed", 7).out
    day = list(csv.DictReader(Path("out/days.csv").read_text().splitlines()))[1]
    alone = cli("run", coarse_file, "--plan", "out/ensemble-plan.json", "--seed", day["run_seed"], "--json").summary
    assert alone["cost"] == float(day["cost"])
    assert alone["violation_rate"] == int(day["violating_steps"]) / 144


def test_plans_with_one_band_see_the_same_days(coarse, loose_plan):
    other = make_plan(coarse, preset="paper", risk=0.4, ambiguity="unimodal", curtailment_reserve=False)
    first, second = (run_ensemble(coarse, plan, days=3, workers=1) for plan in (loose_plan, other))
    assert first["cost"] != second["cost"]
    assert first["outside_band_rate"] == second["outside_band_rate"] > 0


def test_ctrl_c_keeps_finished_days_and_the_same_command_continues(command, coarse, loose_plan, simulated, monkeypatch):
    with monkeypatch.context() as patch:
        original = ensemble.simulate_day
        patch.setattr(
            ensemble,
            "simulate_day",
            lambda *args, **more: signal.raise_signal(signal.SIGINT) if 2 in simulated else original(*args, **more),
        )
        stopped = command("--days", 4, "--json")
    assert (stopped.status, stopped.out) == (130, "")
    assert "continue" in stopped.err
    partial = json.loads(Path("out/summary.json").read_text())
    assert (partial["complete"], partial["days"]) == (False, 2)
    assert "Unfinished" in Path("out/report.html").read_text(encoding="utf-8")
    four, five = (command("--days", days, "--json").summary for days in (4, 5))
    assert command("--days", 4, "--json").summary == four
    assert simulated == [0, 1, 2, 2, 3, 4]
    assert five == run_ensemble(coarse, loose_plan, days=5, workers=1)


def test_a_line_cut_short_by_a_crash_is_simulated_again(command, simulated):
    whole, journal = command("--days", 3, "--json").summary, Path("out/days.jsonl")
    content = journal.read_bytes()
    journal.write_bytes(content[:-100])
    assert command("--days", 3, "--json").summary == whole
    assert (simulated, journal.read_bytes()) == ([0, 1, 2, 2], content)


def test_without_a_plan_it_plans_once(cli, pipeline):
    first, second = (
        cli("ensemble", pipeline, "--no-certify", "--days", days, "-o", "out", "--json") for days in (1, 2)
    )
    assert "Planning" in first.err and "Planning" not in second.err
    assert second.summary["violation_rate"] == 0
    assert second.summary["day_violation_rate_ci95"] == pytest.approx([0, 1 - 0.025**0.5])
    assert "different risk" in cli("ensemble", pipeline, "--no-certify", "--risk", 0.1, "-o", "out").err


ROBUST = """
format = 1
name = "robust"
time = { hours = 2, step_s = 600 }
grid = { network = "case5", generators = "replace", load_scale = 0.3 }
uncertainty = { box_fraction = 0.5 }
renewables = [{ name = "wind", bus = 1, kind = "wind", rating_mw = 100, forecast_mw = 50 }]
units = [
  { name = "steam", bus = 3, p_max_mw = 600, balancing = true, cost_per_mwh = 30 },
  { name = "oil", bus = 2, p_max_mw = 100, committable = true, cost_per_mwh = 60 },
]
"""


def test_days_are_added_under_a_plan_that_is_robust_because_its_case_has_a_box(cli, tmp_path):
    (case := tmp_path / "robust.toml").write_text(ROBUST)
    for days in (1, 2):
        assert cli("ensemble", case, "--preset", "paper", "--days", days, "-o", "out", "--json").summary["days"] == days


def test_a_folder_made_for_other_inputs_is_refused(command, coarse, coarse_file, loose_plan, tmp_path):
    command("--days", 1)
    before = Path("out/days.jsonl").read_bytes()
    (tmp_path / "lax.toml").write_text(coarse_file.read_text() + "\n[tolerances]\npressure_bar = 1\n")
    wider = loose_plan.band.model_copy(update={"high_mw": 2 * loose_plan.band.high_mw})
    for case, plan, seed, other in (
        (coarse, loose_plan, 1, "seed"),
        (load_case("lax.toml"), loose_plan, 0, "case"),
        (coarse, loose_plan.model_copy(update={"band": wider}), 0, "plan"),
    ):
        with pytest.raises(InputError, match=f"a different {other};"):
            run_ensemble(case, plan, days=1, seed=seed, out="out")
    assert Path("out/days.jsonl").read_bytes() == before
    assert command("--days", 1, "--seed", 1, "--overwrite", "--json").summary["seed"] == 1
    assert len(Path("out/days.jsonl").read_bytes().splitlines()) == 2


@pytest.mark.parametrize(
    ("name", "content", "advice"),
    [
        ("summary.json", "{}", "already holds summary.json"),
        ("days.jsonl", "notes\n", "line 1 is damaged"),
        ("days.jsonl", '{"format": 2}\n', "has format 2"),
        ("days.jsonl", '{"format": 1, "command": "backtest"}\n', "a different command;"),
    ],
)
def test_foreign_files_are_left_alone(name, content, advice, command):
    Path("out").mkdir()
    Path("out", name).write_text(content)
    refused = command()
    assert refused.status == 2 and advice in refused.err
    assert Path("out", name).read_text() == content


def test_one_folder_takes_one_command_at_a_time(tmp_path):
    with open_journal(tmp_path, {}), pytest.raises(InputError, match="another command"), open_journal(tmp_path, {}):
        pass


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        (["--days", 0], "--days"),
        (["--workers", 0], "--workers"),
        (["--risk", 0.1], "--plan gives one already"),
        (["--scheduler", ""], "expected an address"),
        (["--scheduler", "inproc://unused"], "only one of them"),
    ],
)
def test_bad_options_are_refused_before_anything_is_written(options, advice, command):
    refused = command(*options)
    assert refused.status == 2 and advice in refused.err
    assert not Path("out").exists()


@pytest.mark.parametrize(
    ("change", "advice"),
    [({"plan": None}, "load_plan"), ({"days": 1.5}, "whole"), ({"seed": -1}, "whole"), ({"workers": 0}, "whole")],
)
def test_bad_arguments_are_explained(change, advice, coarse, loose_plan):
    with pytest.raises(InputError, match=advice):
        run_ensemble(**{"case": coarse, "plan": loose_plan, "days": 1} | change)
