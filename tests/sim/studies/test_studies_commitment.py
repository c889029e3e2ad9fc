"""`hcng-sim study commitment`: on a grid small enough to work out by hand, and on newengland39."""

import csv
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import kstest

from hcng_sim import load_case, load_plan
from scenarios.forecast.outlook import Outlook
from sim.studies import runner
from sim.studies.catalogue import STUDIES
from sim.studies.measures.commitment import draw_in_box_mw

# With the spare unit off, 500 MW of load needs from 170 to 250 MW of wind.
WINDY = """
format = 1
name = "windy"
time = { hours = 3 }
uncertainty = { box_fraction = 0.5, hourly_correlation = 0.3 }
grid = { network = "case5", generators = "replace", load_scale = 0.5 }
renewables = [
  { name = "farm", bus = 1, kind = "wind", rating_mw = 280, forecast_mw = 200, sigma_fraction = 0.02 },
]

[[units]]
name = "steam"
bus = 3
p_min_mw = 250
p_max_mw = 330
balancing = true
cost_per_mwh = 30
co2_kg_mwh = 800

[[units]]
name = "spare"
bus = 2
p_max_mw = 100
cost_per_h = 500
cost_per_mwh = 60
committable = true
"""


@pytest.fixture
def windy(tmp_path):
    (path := tmp_path / "windy.toml").write_text(WINDY)
    return path


@pytest.fixture(scope="module")
def outlook():
    return Outlook.of_case(load_case("newengland39"))


@given(fraction=st.floats(0.01, 1), seed=st.integers(0, 2**32), day=st.integers(0, 10**6))
def test_a_drawn_day_stays_in_the_box_and_under_the_ratings(outlook, fraction, seed, day):
    drawn_mw = draw_in_box_mw(outlook, fraction, seed, day)
    assert (np.abs(drawn_mw / outlook.forecast_mw - 1) <= fraction + 1e-12).all()
    assert (drawn_mw <= outlook.rating_mw[:, None]).all()


def test_drawn_days_fill_the_box_evenly(outlook):
    shares = np.array([draw_in_box_mw(outlook, 0.5, 0, day) / outlook.forecast_mw for day in range(1000)])
    for knot in (0, 12, 24):
        assert kstest(shares[:, 0, knot], "uniform", (0.5, 1.0)).pvalue > 0.01
    hourly = np.corrcoef(shares[:, 0, 11], shares[:, 0, 12])[0, 1]
    assert hourly == pytest.approx(6 / np.pi * np.arcsin(0.9 / 2), abs=0.02)  # Spearman's, of a Gaussian copula


def test_shed_and_curtailment_are_what_the_units_ranges_leave(cli, windy, monkeypatch):
    monkeypatch.setitem(STUDIES, "commitment", replace(STUDIES["commitment"], settings={"power_flow": "dc"}))
    command = ("study", "commitment", windy, "-o", "out", "--days", 4, "--seed", 1)
    deterministic, robust, default = cli(*command, "--json").summary["rows"]
    wind_mw = np.array([draw_in_box_mw(Outlook.of_case(load_case(windy)), 0.5, 1, day)[0] for day in range(4)])
    shed_mwh, curtailed_mwh = (np.trapezoid(np.maximum(mw, 0)) for mw in (170 - wind_mw, wind_mw - 250))
    assert shed_mwh.any()
    assert curtailed_mwh.any()
    steam_mwh = np.trapezoid(np.clip(500 - wind_mw, 250, 330)).mean()
    expected = {
        "days_with_shed": np.count_nonzero(shed_mwh),
        "shed_mwh": shed_mwh.mean(),
        "worst_shed_mwh": shed_mwh.max(),
        "curtailed_mwh": curtailed_mwh.mean(),
        "cost": 30 * steam_mwh,
        "co2_t": 0.8 * steam_mwh,
    }
    assert deterministic["model"] == pytest.approx(expected, rel=1e-3)
    assert (deterministic["unit_hours"], robust["unit_hours"]) == (0, 3)
    assert robust["cost_above_deterministic"] == pytest.approx(3 * 500, abs=1)
    assert robust["model"]["days_with_shed"] == default["model"]["days_with_shed"] == 0
    assert deterministic["plant"]["curtailed_mwh"] == pytest.approx(curtailed_mwh.mean(), rel=0.05)
    assert deterministic["plant"]["shed_mwh"] > 5 * robust["plant"]["shed_mwh"]
    assert [row["policy"] is None for row in (deterministic, robust, default)] == [True, True, False]

    monkeypatch.setattr(runner, "make_plan", None)  # all that follows comes from the folder
    monkeypatch.setattr("sim.studies.measures.commitment.Recourse", None)
    assert "That re-dispatch, on the plant" in cli(*command).out
    with Path("out/study.csv").open() as file:
        assert float(next(csv.DictReader(file))["model_shed_mwh"]) == deterministic["model"]["shed_mwh"]
    assert "Load shed a day, in the model" in Path("out/report.html").read_text()


@pytest.mark.slow
def test_on_newengland39_only_the_deterministic_commitment_sheds(cli, plan_file, monkeypatch):
    """The default plan is the shared one, and the deterministic one is left uncertified, to save time."""
    make_plan = runner.make_plan

    def plan(case, **settings):
        shared = settings["robust"]
        return load_plan(plan_file("newengland39")) if shared else make_plan(case, **settings | {"certify": False})

    study = STUDIES["commitment"]
    monkeypatch.setitem(STUDIES, "commitment", replace(study, variants=[study.variants[0], study.variants[2]]))
    monkeypatch.setattr(runner, "make_plan", plan)
    deterministic, default = cli("study", "commitment", "-o", "out", "--days", 4, "--json").summary["rows"]
    assert deterministic["model"]["days_with_shed"] > 0 == default["model"]["days_with_shed"]
    assert deterministic["plant"]["shed_mwh"] > default["plant"]["shed_mwh"]
    assert deterministic["cost"] < default["cost"]
