"""Liu's mixed-integer method, on cases of three periods."""

import numpy as np
import pytest

from dispatch.conic.expansion import Expansion, Levels
from dispatch.conic.intervals import implied_box
from dispatch.conic.lifting import lift
from dispatch.model.core.algebra import signed_square
from dispatch.model.core.program import Program
from dispatch.settings import Settings
from dispatch.solvers.choice import solve
from dispatch.solvers.problem import Effort
from hcng_sim import InputError, NoPlanError, load_plan, make_plan, run
from sim.cli.display import plan_lines

pytest.importorskip("pyscipopt")


def test_the_expansion_finds_the_best_level_as_enumeration_does():
    program = Program()
    w = program.variable("hvf", (1, 1), scale=0.2, low=0, high=0.2, fraction=True)
    y = program.variable("y", (1, 1), scale=10, low=-3, high=10)
    program.limit(["cap"], w * y, high=0.6, scale=1, knots=np.arange(1))
    program.pay("cost", 10 * w - 20 * w * y - 0.1 * y)
    lifted = lift(program)
    expansion = Expansion(lifted, implied_box(lifted), Levels(np.array([0]), np.zeros(1), np.full(1, 1 / 8), 3), None)
    ends = [(w, y) for w in 0.025 * np.arange(8) for y in (-3, min(10, 0.6 / max(w, 1e-9)))]
    best = min(10 * w - 20 * w * y - 0.1 * y for w, y in ends)
    assert solve(expansion.problem(), Effort("scip")).cost * expansion.cost_scale == pytest.approx(best, abs=1e-4)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_flow_takes_either_direction(sign):
    """The largest flow for which q |q| is at most 4 in size is 2."""
    program = Program()
    q = program.variable("q", (1, 1), scale=1, low=-5, high=5)
    program.limit(["drop"], signed_square(q, 1e-3), low=-4, high=4, scale=1, knots=np.arange(1))
    program.pay("cost", -sign * q)
    lifted, nothing = lift(program), np.zeros(0, int)
    wide = implied_box(lifted)
    wide.low[0], wide.high[0] = -5, 5
    solution = solve(Expansion(lifted, wide, Levels(nothing, nothing, nothing, 3), None).problem(), Effort("scip"))
    assert solution.x[0] == pytest.approx(2 * sign, abs=1e-3)


def test_a_plan_by_misocp_is_an_ordinary_plan_near_the_smooth_one(small_case, tmp_path):
    case = small_case("coupled", {"gas.nodes.1.p_max_bar": 60})
    smooth = make_plan(case, preset="paper")
    make_plan(case, preset="paper", method="misocp", solver="scip", lower_bound=True).save(tmp_path / "plan.json")
    plan = load_plan(tmp_path / "plan.json", case)
    assert plan.misocp.ending == "converged"
    assert plan.lower_bound.cost <= plan.cost == pytest.approx(smooth.cost, rel=plan.settings.gap)
    assert plan.cost == pytest.approx(plan.misocp.conic_cost, rel=1e-3)
    assert plan.misocp.conic_pipe_law_residual_bar < 0.01 and plan.misocp.pipe_law_residual_bar < 1e-3
    assert {"MISOCP", "Pipe", "Lower"} <= {line.split()[0] for line in plan_lines(plan)}
    summary = run(case, plan, deviation="zero", out=tmp_path / "run")
    assert summary["complete"] and summary["unserved_gas_mwh"] == 0
    assert summary["cost"] == pytest.approx(plan.cost, rel=0.03)


@pytest.mark.parametrize("base, changes", [("gas", {"gas.sources.0.hvf": 0.07}), ("grid", {})])
def test_a_case_without_a_station_costs_what_the_smooth_plan_does(small_plan, base, changes):
    plan = small_plan(base, changes, preset="paper", method="misocp")
    assert plan.cost == pytest.approx(small_plan(base, changes, preset="paper").cost, rel=1e-3)


def test_the_method_brings_lius_model_and_leaves_the_band():
    chosen = Settings.of(method="misocp", gap=0.01)
    assert (chosen.power_flow, chosen.hvf_model, chosen.certify) == ("dc", "network", False)
    assert (chosen.ambiguity, chosen.gap) == ("unimodal", 0.01)


@pytest.mark.parametrize(
    "key, value", [("power_flow", "ac"), ("hvf_model", "nodal"), ("certify", True), ("solver", "highs")]
)
def test_what_it_cannot_do_is_refused(key, value):
    with pytest.raises(InputError, match=f"leave out `{key}="):
        Settings.of(method="misocp", **{key: value})


def test_units_to_commit_are_refused(small_plan):
    with pytest.raises(InputError, match=r"'peaker'.*committable"):
        small_plan("grid", {"units.1.committable": True}, method="misocp")


def test_a_time_out_without_a_plan_gives_the_bound(small_plan):
    with pytest.raises(NoPlanError, match=r"within 0.01 s.*costs less than \d"):
        small_plan("coupled", method="misocp", time_limit_s=0.01)


def test_an_impossible_case_is_shown_to_be_so(small_plan):
    with pytest.raises(NoPlanError, match="even the convex relaxation"):
        small_plan("grid", {"grid.load_scale": 2}, method="misocp")
