"""Commitment against exhaustive enumeration, with each pattern dispatched by a linear programme written here."""

from itertools import groupby, product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from hcng_sim import InputError, NoPlanError, Simulation, load_plan, make_plan

HOURS = np.array([0.5, 1, 1, 1, 0.5])
BASE = {"name": "base", "bus": 3, "p_max_mw": 300, "balancing": True, "cost_per_mwh": 30}
COAL = {"name": "coal", "bus": 2, "p_min_mw": 80, "p_max_mw": 200, "cost_per_mwh": 20, "cost_per_h": 1500}
OIL = {"name": "oil", "bus": 0, "p_min_mw": 20, "p_max_mw": 150, "cost_per_mwh": 60, "cost_per_h": 100}


def day(load_mw, *units):
    """Changes to the five-bus grid, whose loads sum to 1,000 MW, for a day of four hours with no renewables."""
    scale = {"time_s": [3600 * k for k in range(5)], "value": [mw / 1000 for mw in load_mw]}
    units = [BASE, *(unit | {"committable": True} for unit in units)]
    branches = [{"name": name, "rating_mva": 1e6} for name in ("0-1", "3-4")]
    return {"time.hours": 4, "grid.load_scale": scale, "units": units, "renewables": [], "grid.branches": branches}


def states(plan):
    return {name.split("/")[1]: p.schedule.round().tolist() for name, p in plan.setpoints.items() if name[-3:] == "/on"}


def lawful(unit, pattern):
    """A spell that the day's ends cut short may be of any length. n knots off leave n - 1 hours at rest."""
    spells = [(state, len(list(run))) for state, run in groupby(pattern)][1:-1]
    long_enough = (n >= unit.get("min_up_h", 0) if on else n - 1 >= unit.get("min_down_h", 0) for on, n in spells)
    return all(long_enough) and unit.get("initially_on", pattern[0]) == pattern[0]


def cost_of(patterns, load_mw, units):
    units, on = [BASE, *units], np.array([[1] * 5, *patterns])

    def each(key, default=0.0):
        return np.array([[unit.get(key, default)] for unit in units], float)

    low, high, change = each("p_min_mw") * on, each("p_max_mw") * on, np.diff(on)
    if (low.sum(axis=0) > load_mw).any() or (high.sum(axis=0) < load_mw).any():
        return np.inf
    steps = np.kron(np.eye(len(units)), np.diff(np.eye(5), axis=0))
    reach = np.maximum(60 * each("ramp_mw_min", 1e3), each("p_min_mw") * abs(change)).ravel()
    found = linprog(
        (each("cost_per_mwh") * HOURS).ravel(),
        np.vstack([steps, -steps]),
        np.tile(reach, 2),
        np.tile(np.eye(5), len(units)),
        load_mw,
        np.column_stack([low.ravel(), high.ravel()]),
    )
    switching = each("start_cost") * (change > 0) + each("stop_cost") * (change < 0)
    return found.fun + (each("cost_per_h") * on * HOURS).sum() + switching.sum() if found.success else np.inf


def enumerated(load_mw, units):
    choices = [[pattern for pattern in product((0, 1), repeat=5) if lawful(unit, pattern)] for unit in units]
    return min(cost_of(patterns, load_mw, units) for patterns in product(*choices))


def rules():
    keys = {
        "min_up_h": st.integers(0, 3),
        "min_down_h": st.integers(0, 2),
        "start_cost": st.sampled_from([0, 300, 2000]),
    }
    optional = {"stop_cost": st.just(500), "ramp_mw_min": st.sampled_from([1, 2]), "initially_on": st.booleans()}
    return st.fixed_dictionaries(keys, optional=optional)


@settings(max_examples=15)
@given(st.lists(st.sampled_from([60, 200, 340, 420, 530]), min_size=5, max_size=5), rules(), rules())
@pytest.mark.slow
def test_the_commitment_is_the_best_of_all_patterns(small_plan, load_mw, coal, oil):
    units = [COAL | coal, OIL | oil]
    best = enumerated(load_mw, units)
    if best == np.inf:
        with pytest.raises(NoPlanError, match="No plan keeps every limit"):
            small_plan("grid", day(load_mw, *units), power_flow="dc", gap=0)
        return
    plan = small_plan("grid", day(load_mw, *units), power_flow="dc", gap=0)
    assert cost_of(states(plan).values(), load_mw, units) == pytest.approx(best, rel=1e-9)
    assert all(lawful(unit, states(plan)[unit["name"]]) for unit in units)
    assert plan.commitment.cost == pytest.approx(best, rel=1e-6)
    assert plan.cost == pytest.approx(best, rel=1e-4)


@pytest.mark.parametrize("solver", ["highs", "scip", "auto"])
@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({}, [0, 1, 0, 0, 1]),
        ({"min_up_h": 2, "initially_on": False}, None),
        ({"min_down_h": 2}, [0, 1, 1, 1, 1]),
        ({"start_cost": 5000}, [1, 1, 1, 1, 1]),
    ],
)
def test_each_rule_changes_a_peakers_day(small_plan, solver, keys, expected):
    load_mw, units = [200, 400, 200, 200, 400], [OIL | keys]
    plan = small_plan("grid", day(load_mw, *units), power_flow="dc", gap=0, solver=solver)
    assert plan.commitment.cost == pytest.approx(enumerated(load_mw, units))
    assert states(plan)["oil"] == (expected or [0, 1, 1, 0, 1])
    assert solver in ("auto", plan.commitment.solver)


def test_a_curved_cost_is_followed_closely(small_plan):
    """Running at 100 MW beside the base unit's 200 is optimal, where 0.1 × 100 + 20 meets its 30."""
    plan = small_plan("grid", day([300] * 5, COAL | {"cost_per_mw2h": 0.05, "cost_per_h": 0}), power_flow="dc", gap=0)
    assert plan.commitment.cost == pytest.approx(4 * (200 * 30 + 100 * 20 + 0.05 * 100**2), rel=2e-3)


def test_the_band_commits_a_unit_that_the_forecast_does_not_need(small_plan):
    sun = [{"name": "solar", "bus": 1, "rating_mw": 200, "forecast_mw": 100, "sigma_fraction": 0.2}]
    changes = day([380] * 5, OIL) | {"renewables": sun}
    assert states(small_plan("grid", changes, participants="nobody"))["oil"] == [0] * 5
    assert states(small_plan("grid", changes))["oil"] == [1] * 5


def test_losses_count_when_the_plan_is_for_an_ac_grid(small_plan):
    changes = day([299.5] * 5, OIL)
    assert states(small_plan("grid", changes, power_flow="dc"))["oil"] == [0] * 5
    assert states(small_plan("grid", changes))["oil"] == [1] * 5


def test_a_unit_that_voltages_need_is_kept_running(small_plan):
    changes = day([100, 100, 280, 100, 100], OIL) | {"units.0.q_min_mvar": -60, "units.0.q_max_mvar": 60}
    changes["units"][0] = dict(BASE)
    assert states(small_plan("grid", changes, power_flow="dc"))["oil"] == [0] * 5
    assert states(small_plan("grid", changes))["oil"] == [0, 0, 1, 0, 0]


def test_the_pipe_decides_which_unit_runs(small_plan):
    """The gas-fired unit is the cheaper one, unless the pipe cannot bring its least fuel beside the kilns' gas."""
    gas = {"name": "gas", "bus": 2, "p_min_mw": 100, "p_max_mw": 200, "gas_node": "works", "efficiency": 0.8}
    changes = day([400] * 5, gas, OIL) | {"stations": []}
    assert states(small_plan("coupled", changes)) == {"gas": [1] * 5, "oil": [0] * 5}
    drag = 0.01 * 40e3 * 0.88 * 8.314 * 288.15 / (0.6 * 0.02896 * 0.5 * (np.pi * 0.25**2) ** 2)
    capacity_mw = 52 * np.sqrt((60e5**2 - 56e5**2) / drag)  # of steady flow, at Z = 0.88
    narrow = changes | {"gas.nodes.1.p_min_bar": 56, "gas.loads.0.power_mw": capacity_mw - 60}
    assert states(small_plan("coupled", narrow)) == {"gas": [0] * 5, "oil": [1] * 5}


def test_the_plant_follows_a_stored_commitment(small_case, tmp_path):
    case = small_case(
        "grid", day([200, 400, 400, 200, 200], OIL | {"start_cost": 700, "stop_cost": 90, "initially_on": False})
    )
    make_plan(case).save(tmp_path / "plan.json")
    plan = load_plan(tmp_path / "plan.json", case)
    assert plan.certified
    assert plan.costs["switching"] == 790
    simulation, power_mw = Simulation(case, plan), []
    while not simulation.done:
        power_mw.append(simulation.step()["unit/oil/power_mw"])
    assert min(power_mw[59:120]) > 100
    assert max(power_mw[179:]) == 0
    assert simulation.summary()["violation_rate"] == 0
    assert simulation.summary()["cost"] == pytest.approx(plan.cost, rel=5e-3)


def test_a_day_that_only_part_of_a_unit_fits_is_refused_with_the_keys_to_change(small_plan):
    with pytest.raises(NoPlanError, match=r"either on or off.*min_up_h"):
        small_plan("grid", day([60, 310, 60, 60, 60], COAL | {"min_up_h": 3}), power_flow="dc")


def test_ipopt_cannot_commit(small_plan):
    with pytest.raises(InputError, match='`solver="auto"`'):
        small_plan("grid", day([200] * 5, OIL), solver="ipopt")


def test_ipopt_keeps_a_time_limit(small_plan):
    with pytest.raises(NoPlanError, match="raise `time_limit_s`"):
        small_plan("coupled", {"time.hours": 48, "time.period_s": 900}, time_limit_s=0.01)
