"""Every setting of a plan as an option, and every ambiguity set on a whole case."""

import datetime as dt
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pytest

from dispatch.settings import AMBIGUITY_SETS, RADIUS_SETS, Settings
from hcng_sim import NoPlanError, RealDay, Simulation, load_case, load_plan, make_plan
from scenarios.series import Series
from sim.cli.options import PlanOptions

REFUSED = {
    "--ambiguity wasserstien": "did you mean 'wasserstein'",
    "--radius 0.1": "the unimodal set has no radius",
    "--ambiguity kl --radius -1": "expected 0 to 5",
    "--ambiguity kl --gamma1 0.2": "--gamma1 does not size the kl set",
    "--gamma2 0": "gamma2",
    "--cross-validate --gamma2 2": "--cross-validate chooses the value that --gamma2 gives",
    "--cross-validate --ambiguity gaussian": "nothing to cross-validate",
    "--participants all": "'everyone'",
    "--fixed-hvf 0.1": "--hvf-model network",
    "--preset paper --fixed-hvf 8": "write 8 % as 0.08",
    "--power-flow linear": "--power-flow is 'linear'; expected 'ac' or 'dc'",
    "--solver gurobbi": "'gurobi'",
    "--gap nan": "--gap is nan",
    "--gap -1 --time-limit-s nan": "- --time-limit-s is nan",
}


def test_every_setting_has_an_option():
    assert {field.name for field in fields(PlanOptions)} == {"preset", *Settings.model_fields}


@pytest.mark.parametrize("options", REFUSED)
def test_bad_options_are_refused_with_the_remedy(cli, options):
    done = cli("plan", "demo", *options.split())
    assert done.status == 2
    assert REFUSED[options] in " ".join(done.err.split())


def test_options_reach_the_plan_which_stores_the_radius_chosen(cli):
    options = "--ambiguity wasserstein --cross-validate --power-flow dc --hvf-model network --no-real-gas --no-certify"
    done = cli("plan", "demo", "-o", "plan.json", "--json", *options.split())
    settings = load_plan(Path("plan.json")).settings
    assert settings.radius is not None
    assert settings == Settings.of("paper", ambiguity="wasserstein", cross_validate=True, radius=settings.radius)
    assert done.summary["band_sigmas"] is None
    assert done.summary["costs"]["redispatch"] != 0


def test_a_real_day_is_planned_on_its_own_history():
    """The forecast has always been a tenth too high, so the box has no room above it."""
    start_s = 3600 * np.arange(24 * 31)
    forecast = Series("forecast", start_s, 3600, 40 + 0 * start_s)
    day = RealDay(forecast, replace(forecast, value=36.0 + 0 * start_s), dt.date(1970, 1, 31), 200)
    plan = make_plan(load_case("demo"), real_day=day, preset="paper", ambiguity="box")
    assert plan.band.low_mw == pytest.approx(-0.1 * plan.outlook.forecast_mw.sum(axis=0))
    assert not plan.band.high_mw.any()


def test_a_plan_is_tried_on_a_real_day_without_a_history_and_warns_of_another_forecast(caplog):
    case, start_s = load_case("demo"), 3600 * np.arange(24 * 31)
    forecast = Series("forecast", start_s, 3600, 40 + 0 * start_s)
    day = RealDay(forecast, replace(forecast, value=36.0 + 0 * start_s), dt.date(1970, 1, 31), 200)
    plan = make_plan(case, real_day=day, preset="paper")
    Simulation(case, plan, deviation=replace(day, day=dt.date(1970, 1, 1)))
    assert "another forecast" not in caplog.text
    Simulation(case, plan, deviation=replace(day, capacity_mw=100))
    assert "another forecast" in caplog.text


@pytest.mark.slow
@pytest.mark.parametrize("ambiguity", [name for name in AMBIGUITY_SETS if name != "bonferroni"])
def test_each_set_plans_the_demo(ambiguity):
    plan = make_plan(load_case("demo"), preset="paper", ambiguity=ambiguity)
    assert (plan.band.sigmas is None) == (ambiguity in RADIUS_SETS)
    assert plan.costs["reserves"] > 0


@pytest.mark.slow
def test_bonferroni_asks_more_than_the_demo_can_give():
    with pytest.raises(NoPlanError, match="branch/"):
        make_plan(load_case("demo"), preset="paper", ambiguity="bonferroni")
