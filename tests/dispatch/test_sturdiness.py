"""Days that leave the solver no room, the steps that it falls back by, and couplings that nobody tuned."""

import pytest

from benchmarks import sturdiness
from benchmarks.couplings import draw
from dispatch.solvers.nlp import Nlp, Termination
from hcng_sim import NoPlanError, build_case, make_plan

STUB = {
    "gas.nodes.+": [{"name": "stub", "p_max_bar": 60}],
    "gas.pipes.+": [
        {"name": "spur", "from": "terminal", "to": "stub", "length_km": 1, "diameter_mm": 200, "friction": 0.01}
    ],
}
BOOSTED = {
    "gas.nodes.+": [{"name": "outlet", "p_min_bar": 66}],
    "gas.compressors": [{"name": "booster", "from": "terminal", "to": "outlet", "ratio": 1.1}],
    "gas.pipes.0.from": "outlet",
}
PINNED = {
    "a source holds its node's least pressure": {"gas.nodes.0.p_min_bar": 60},
    "a source holds a dead end's highest pressure": STUB,
    "a fixed ratio gives the outlet's least pressure": BOOSTED,
    "the supply's HVF is the cap": {"gas.sources.0.hvf": 0.2},
    "the demand is the pipe's capacity": {
        "gas.loads.0.power_mw": None,
        "gas.loads.0.flow_kg_s": 20,
        "gas.pipes.0.flow_max_kg_s": 20,
    },
}


@pytest.mark.parametrize("how", PINNED)
def test_a_value_that_physics_holds_at_its_limit_is_no_obstacle(small_case, how):
    assert make_plan(small_case("gas", PINNED[how])).certified


def failing(monkeypatch, fails):
    solve = Nlp.solve

    def sometimes(self, given, approach, clock):
        outcome, result = solve(self, given, approach, clock)
        return (Termination("Restoration_Failed", 7, 0.5) if fails(approach) else outcome), result

    monkeypatch.setattr(Nlp, "solve", sometimes)


def test_if_fixed_pivots_fail_then_chosen_ones_find_the_same_plan(small_case, monkeypatch):
    usual = make_plan(small_case("coupled"))
    failing(monkeypatch, lambda approach: not approach.careful)
    plan = make_plan(small_case("coupled"))
    assert plan.certified
    assert plan.cost == pytest.approx(usual.cost, rel=1e-4)


def test_a_failure_offers_only_the_remedies_that_were_not_in_use(small_plan, monkeypatch):
    failing(monkeypatch, lambda approach: True)
    with pytest.raises(NoPlanError, match="Restoration_Failed after 7 iterations") as failure:
        small_plan("coupled", power_flow="dc")
    assert 'hvf_model="network"' in str(failure.value)
    assert "power_flow" not in str(failure.value)
    assert "period_s" not in str(failure.value)


def test_a_seed_always_draws_the_same_coupling(monkeypatch):
    monkeypatch.delenv("HCNG_REFERENCE_DATA", raising=False)
    assert draw(3) == draw(3) != draw(4)
    assert build_case(draw(3).raw).stations


@pytest.mark.slow
def test_a_chain_of_compressors_behind_a_source_at_its_least_pressure_is_certified(reference_data):
    coupling = draw(11, grid="case30", gas="matgas_networks/case-30.m", period_s=3600)
    assert make_plan(build_case(coupling.raw)).certified


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "outcome"), [(4, "Certified"), (12, "Certified"), (33, "Infeasible")])
def test_couplings(reference_data, seed, outcome):
    result = sturdiness.attempt(seed)
    assert result["outcome"] == outcome
    assert result.get("relaxed_plans", True)


def test_units_keep_room_for_a_dip_of_load_between_knots(small_case):
    """The load dips by 100 MW, which is more than the balancing unit's range, while the others would rest at zero."""
    changes = {
        "grid.load_scale": {"time_s": [3600, 5400, 7200], "value": [0.5, 0.4, 0.5]},
        "units.0.p_min_mw": 100,
        "units.0.p_max_mw": 150,
        "renewables.0.rating_mw": 600,
        "renewables.0.forecast_mw": 500,
        "renewables.0.sigma_fraction": 0.01,
    }
    plan = make_plan(small_case("grid", changes))
    assert plan.certified
    above_least_mw = sum(plan.setpoints[f"unit/{name}/power_mw"].schedule for name in ("steam", "peaker")) - 100
    assert above_least_mw[1:3].min() >= 100 - 0.01
