"""The worst case in a box, against enumeration of its corners."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import linprog

from dispatch.commitment.recourse import Recourse
from dispatch.solvers.problem import Effort, Problem
from dispatch.solvers.worst_corner import UncertaintyBox, worst_corner
from hcng_sim import InputError, NoPlanError, make_plan

HOURS = np.array([0.5, 1, 1, 0.5])
LOAD_MW, WIND_MW = np.array([350, 420, 470, 540]), np.array([60, 100, 140, 260])
BASE = {"name": "base", "bus": 3, "p_min_mw": 100, "p_max_mw": 340, "ramp_mw_min": 1, "balancing": True}
OIL = {"name": "oil", "bus": 0, "p_min_mw": 60, "p_max_mw": 150, "ramp_mw_min": 1.5, "committable": True}
AS_YAN = {"power_flow": "dc", "participants": "nobody", "certify": False, "gap": 0}


@pytest.fixture(scope="module")
def windy(small_case):
    def build(curtailment_per_mwh=100, box_fraction=0.5, **oil):
        def curve(values):
            return {"time_s": [0, 3600, 7200, 10800], "value": values.tolist()}

        wind = {"name": "wind", "bus": 1, "kind": "wind", "rating_mw": 400, "forecast_mw": curve(WIND_MW)}
        changes = {
            "grid.load_scale": curve(LOAD_MW / 1000),
            "grid.branches": [{"name": name, "rating_mva": 1e6} for name in ("0-1", "3-4")],
            "units": [BASE | {"cost_per_mwh": 30}, OIL | {"cost_per_mwh": 60} | oil],
            "renewables": [wind | {"curtailment_per_mwh": curtailment_per_mwh}],
            "uncertainty": {"box_fraction": box_fraction},
        }
        return small_case("grid", changes)

    return build


def second_stage(on, wind_mw, base=0.0, oil=0.0, curtailed=1.0, shed=1.0):
    """The least cost at these prices for each MWh. A price of None bars shedding."""
    steps = np.kron(np.eye(2, 4), np.diff(np.eye(4), axis=0))
    low = np.concatenate([np.full(4, 100), 60 * on, np.zeros(8)])
    high = np.concatenate([np.full(4, 340), 150 * on, wind_mw, np.full(4, 0 if shed is None else 1e4)])
    found = linprog(
        np.kron([base, oil, curtailed, shed or 0], HOURS),
        np.vstack([steps, -steps]),
        np.tile(np.repeat([60, 90], 3), 2),
        np.kron([1, 1, -1, 1], np.eye(4)),
        LOAD_MW - wind_mw,
        np.column_stack([low, high]),
    )
    return found.fun if found.success else np.inf


def corners():
    return [WIND_MW * np.array(shares) for shares in product((0.5, 1.5), repeat=4)]


@pytest.mark.parametrize("solver", ["highs", "scip"])
@pytest.mark.parametrize("curtailment_per_mwh", [0, 100])
def test_the_robust_commitment_is_the_best_against_every_corner(windy, solver, curtailment_per_mwh):
    best = (np.inf,)
    for on in map(np.array, product((0, 1), repeat=4)):
        if all(second_stage(on, wind_mw, shed=None) < np.inf for wind_mw in corners()):
            worst_mwh = max(second_stage(on, w, curtailed=bool(curtailment_per_mwh)) for w in corners())
            cost = second_stage(on, WIND_MW, 30, 60, curtailment_per_mwh, None) + curtailment_per_mwh * worst_mwh
            best = min(best, (cost, worst_mwh, on.tolist()))
    plan = make_plan(windy(curtailment_per_mwh), solver=solver, **AS_YAN)
    worst = plan.commitment.worst_case
    assert plan.setpoints["unit/oil/on"].schedule.tolist() == best[2]
    assert plan.commitment.cost == pytest.approx(best[0])
    assert (worst.mismatch_mwh, worst.mismatch_bound_mwh) == pytest.approx((best[1], best[1]), abs=1e-4)
    assert (best[1] > 10, worst.scenarios > 1) == (curtailment_per_mwh > 0,) * 2


def test_only_the_deterministic_commitment_sheds_load_inside_the_box(windy):
    case, shed_mwh = windy(), {}
    for robust in (False, True):
        plan = make_plan(case, robust=robust, **AS_YAN)
        recourse, on = Recourse.of_plan(case, plan), plan.setpoints["unit/oil/on"].schedule
        shed_mwh[robust] = [recourse.redispatch(wind_mw).shed_mwh for wind_mw in corners()]
        assert shed_mwh[robust] == pytest.approx([second_stage(on, w, curtailed=0) for w in corners()], abs=1e-5)
    assert max(shed_mwh[True]) < 1e-6 < 10 < max(shed_mwh[False])


@settings(max_examples=12)
@given(st.integers(0, 10_000), st.sampled_from(["highs", "scip"]))
def test_the_worst_corner_of_a_random_programme(seed, solver):
    """x[:5] have uncertain lower bounds. Each row has slack both ways at a cost of 1, which bounds the slopes."""
    rng = np.random.default_rng(seed)
    own, target = rng.normal(size=(4, 8)), rng.normal(size=4)
    matrix, cost = np.hstack([own, np.eye(4), -np.eye(4)]), np.append(rng.uniform(0, 3, 8), np.ones(8))
    high, least = np.append(np.full(8, 2.0), np.full(8, np.inf)), rng.uniform(-2, 0, 5)
    box = UncertaintyBox(np.arange(5), least, least + rng.uniform(0, 2, 5), np.abs(own[:, :5]).sum(axis=0))
    problem = Problem(cost, np.zeros(16), high, np.zeros(16, bool), sparse.csr_array(matrix), target, target)

    def cost_at(corner):
        bounds = np.column_stack([np.append(corner, np.zeros(11)), high])
        return linprog(cost, A_eq=matrix, b_eq=target, bounds=bounds).fun - cost[:5] @ corner

    expected = max(cost_at(np.array(corner)) for corner in product(*zip(box.least, box.most, strict=True)))
    worst = worst_corner(problem, box, Effort(solver, gap=0))
    assert (worst.cost, worst.bound, cost_at(worst.corner)) == pytest.approx((expected,) * 3, abs=1e-5)


def test_a_box_that_no_commitment_covers_is_named(windy):
    with pytest.raises(NoPlanError, match=r"90% below its forecast.*box_fraction"):
        make_plan(windy(box_fraction=0.9, p_max_mw=70), **AS_YAN)


def test_robust_needs_a_box(small_case):
    with pytest.raises(InputError, match="box_fraction"):
        make_plan(small_case("grid"), robust=True)
