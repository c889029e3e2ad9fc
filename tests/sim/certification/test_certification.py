import numpy as np
import pytest

from dispatch.planner import Planner
from hcng_sim import Simulation, certify, load_case, load_plan, make_plan, run
from scenarios.loading import build_case
from sim.certification import tightening as certification
from sim.certification import trying
from sim.certification.trials import trial_places
from sim.certification.trying import try_plan
from sim.engine.weather import along, errors_in_band_mw

BOTH = ["demo", pytest.param("belgium118", marks=pytest.mark.slow)]


@pytest.mark.parametrize("name", BOTH)
def test_the_default_plan_is_certified_cheaply_and_runs_clean_across_its_band(name, plan_file):
    case, plan = load_case(name), load_plan(plan_file(name))
    assert plan.certified
    assert plan.certificate.rounds > 0
    assert plan.certificate.margins
    assert plan.cost <= 1.001 * plan.certificate.uncertified_cost
    for deviation in ("zero", "high", "low"):
        assert run(case, plan, deviation=deviation)["violation_rate"] == 0


def test_the_uncertified_plan_breaks_limits_and_says_it_is_uncertified(plan_file):
    case, plan = load_case("demo"), load_plan(plan_file("demo", certify=False))
    assert not plan.certified
    assert any("hvf is above 0.2" in text for text in try_plan(case, plan).broken)
    assert plan.cost == pytest.approx(load_plan(plan_file("demo")).certificate.uncertified_cost)


@pytest.mark.slow
def test_a_plan_that_tightening_did_not_mend_names_what_still_breaks(monkeypatch):
    monkeypatch.setattr(certification, "_OVERSHOOT", 0.1)
    monkeypatch.setattr(certification, "_MOST_ROUNDS", 1)
    plan = make_plan(load_case("demo"))
    assert not plan.summary["certified"]
    assert any("/hvf is above" in text for text in plan.certificate.still_broken)


def test_trial_paths_stay_in_the_band_and_reach_both_edges(plan_file):
    case, plan = load_case("demo"), load_plan(plan_file("demo"))
    time_s, band = np.arange(0.0, 86401, 60), plan.band
    low, high, slew = (
        np.interp(time_s, plan.outlook.knots_s, x) for x in (band.low_mw, band.high_mw, band.slew_mw_min)
    )
    places = trial_places(case, plan, time_s)
    errors_mw = np.array([errors_in_band_mw(plan.outlook, band, time_s, place).sum(axis=0) for place in places])
    assert (errors_mw <= high + 1e-9).all()
    assert (errors_mw >= low - 1e-9).all()
    assert (np.abs(np.diff(errors_mw)) <= slew[1:])[:, 360:1080].all()
    assert sum(path.max() > 0.8 * high.max() and path.min() < 0.8 * low.min() for path in errors_mw) >= 4


def test_random_paths_inside_the_band_keep_the_stores_in_range(plan_file):
    """The envelopes bound the level for any error in the band, not only for those that certification tried."""
    case, plan, rng = load_case("demo"), load_plan(plan_file("demo")), np.random.default_rng(0)
    for _ in range(8):
        place = np.interp(np.arange(1441), np.arange(0, 1441, 45), rng.choice([-1.0, 1.0], 33))
        simulation = Simulation(case, plan, deviation=along(plan.outlook, plan.band, place))
        while not simulation.done:
            assert "store" not in simulation.step().violated


def test_a_supply_that_turns_to_a_blend_is_planned_from_plain_gas():
    gas = {
        "nodes": [{"name": "entry"}, {"name": "town"}],
        "pipes": [{"name": "p", "from": "entry", "to": "town", "length_km": 30, "diameter_mm": 500, "friction": 0.01}],
        "sources": [
            {"name": "s", "node": "entry", "pressure_bar": 60, "hvf": {"time_s": [3600, 3660], "value": [0, 0.1]}}
        ],
        "loads": [{"name": "l", "node": "town", "flow_kg_s": 30}],
    }
    case = build_case({"format": 1, "name": "front", "time": {"hours": 8}, "gas": gas})
    assert Simulation(case, make_plan(case)).frame["node/town/hvf"] < 1e-6


@pytest.mark.slow
def test_tightening_stops_once_a_round_changes_nothing(monkeypatch, plan_file, caplog):
    caplog.set_level("INFO")
    untightened = load_plan(plan_file("demo", certify=False))
    monkeypatch.setattr(Planner, "tighten", lambda self, margins: untightened)
    plan = make_plan(load_case("demo"))
    assert (plan.certified, plan.certificate.rounds) == (False, 1)
    assert "the last round changed nothing" in caplog.text


def test_expected_flows_are_those_of_the_plant(plan_file):
    """An hourly model misses the pipes' transients, which are a few percent of the largest flow."""
    case, plan = load_case("demo"), load_plan(plan_file("demo"))
    frames = run(case, plan, deviation="zero", keep_frames=True).to_dataframe("frames").iloc[::60]
    flows = plan.to_dataframe("flows")
    for kind, share in (("branch/", 1e-3), ("pipe/", 0.1)):
        own = [name for name in flows if name.startswith(kind)]
        gap = np.abs(flows[own].to_numpy() - frames[own].to_numpy())
        assert gap.mean() < share * flows[own].abs().to_numpy().mean()


def test_a_run_of_more_days_than_were_tried_says_so(plan_file, caplog):
    case, plan = load_case("demo"), load_plan(plan_file("demo"))
    run(case, plan, deviation="zero", days=2)
    assert "it was tried for one day" in caplog.text
    caplog.clear()
    longer = certify(case, plan, repeat_days=2)
    assert (longer.certified, longer.certificate.days) == (True, 2)
    run(case, longer, deviation="zero", days=2)
    assert not caplog.text


@pytest.mark.slow
def test_a_plan_meant_to_repeat_holds_on_its_later_days():
    case = load_case("feeder33")
    plan = make_plan(case, repeat_days=4)
    assert plan.certified
    assert run(case, plan, deviation="zero", days=4)["violation_rate"] == 0


def test_paths_that_share_their_night_show_what_whole_runs_do(plan_file):
    case, plan = load_case("demo"), load_plan(plan_file("demo", certify=False))
    places = trial_places(case, plan, np.arange(0.0, 86401, 60))
    runs = (Simulation(case, plan, deviation=along(plan.outlook, plan.band, place)) for place in places)
    whole = np.max([trying._excess_by_period(each, plan.outlook.knots_s)[0] for each in runs], axis=0)
    np.testing.assert_allclose(try_plan(case, plan).excess, whole.T, atol=1e-9)
