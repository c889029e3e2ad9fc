"""Every back end against closed forms and enumeration."""

import logging
import math
import os
import signal
import threading
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from dispatch.solvers import clarabel, watch
from dispatch.solvers.choice import require_available, solve
from dispatch.solvers.problem import ONE, Cone, Effort, Problem, Status
from hcng_base.errors import InputError

INF = math.inf
MIXED = ["highs", "scip", "gurobi"]
CONIC = ["scip", "gurobi", "ipopt"]  # `ipopt` hands a continuous cone to Clarabel


def effort(solver, **options):
    try:
        require_available(solver)
    except InputError as error:
        if "licence" not in str(error):
            raise
        pytest.skip(str(error))
    return Effort(solver, **{"gap": 1e-6} | options)


def problem(cost, low, high, whole=False, rows=(), row_low=-INF, row_high=INF, **rest):
    matrix = sparse.csr_array(np.reshape(rows, (len(rows), len(cost))), dtype=float)
    columns = [np.full(len(cost), values, dtype=float) for values in (cost, low, high)]
    edges = [np.full(len(rows), values, dtype=float) for values in (row_low, row_high)]
    return Problem(*columns, np.full(len(cost), whole, dtype=bool), matrix, *edges, **rest)


def sharing(weights, total):
    """Minimise Σ w x² with Σ x = total. By Lagrange the least cost is total² / Σ 1/w."""
    n = len(weights)
    cones = tuple(Cone(np.array([i]), n + i) for i in range(n))
    return problem([0] * n + list(weights), -20, 400, False, [[1] * n + [0] * n], total, total, cones=cones)


def market_split(slack):
    """Cornuéjols and Dawande's equations in 0 and 1, far beyond branch and bound, and the solution planted in them."""
    random, m, n = np.random.default_rng(0), 10, 90
    rows, planted = random.integers(0, 100, (m, n)), np.r_[random.integers(0, 2, n), np.zeros(2 * m)]
    rows, cost = np.c_[rows, np.eye(m), -np.eye(m)], np.r_[np.zeros(n), np.ones(2 * m)]
    high = np.where(cost, INF if slack else 0, 1)
    return problem(cost, 0, high, cost == 0, rows, rows @ planted, rows @ planted, constant=7.0), planted


def assert_optimum(solution, cost, tolerance=1e-5):
    assert solution.status is Status.OPTIMAL
    assert (solution.cost, solution.bound) == pytest.approx((cost, cost), rel=tolerance, abs=tolerance)
    assert solution.bound <= solution.cost


@pytest.mark.parametrize("solver", [*MIXED, "ipopt"])
def test_linear_programme(solver, capfd):
    """Hillier and Lieberman's Wyndor Glass problem: a profit of 36 at (2, 6). A free and a ranged row are added."""
    rows = [[0, 2], [3, 2], [1, 1]]
    solution = solve(
        problem([-3, -5], 0, [4, INF], False, rows, [-INF, 1, -INF], [12, 18, INF], constant=100), effort(solver)
    )
    assert_optimum(solution, 100 - 36)
    assert solution.x == pytest.approx([2, 6])
    assert capfd.readouterr().out == ""


@pytest.mark.parametrize("solver", MIXED)
@given(seed=st.integers(0, 10**6), n=st.integers(1, 4), m=st.integers(0, 3))
def test_random_integer_problems_equal_enumeration(solver, seed, n, m):
    random = np.random.default_rng(seed)
    cost, rows, middle = random.integers(-9, 10, n), random.integers(-4, 5, (m, n)), random.integers(-6, 7, m)
    low, high = (middle + side * random.choice([0, 1.5, 4, INF], m) for side in (-1, 1))
    points = np.array(list(product(range(-1, 3), repeat=n)))
    points = points[((points @ rows.T >= low) & (points @ rows.T <= high)).all(axis=1)]
    solution = solve(problem(cost, -1.5, 2.5, True, rows, low, high, constant=0.5), effort(solver))
    if len(points):
        assert_optimum(solution, (points @ cost).min() + 0.5)
        assert solution.x.tolist() in points.tolist()
    else:
        assert solution[:4] == (Status.INFEASIBLE, None, INF, INF)


START, PRICE, MOST_MW, LOAD_MW = np.array([30, 22, 9, 4, 14.0]), np.array([1, 1.5, 3, 6, 2.2]), 8, 19
ON_OFF = [on for on in map(np.array, product([False, True], repeat=5)) if on.any()]


def agreed(given, other):
    ours, theirs = solve(given, effort("gurobi")), solve(given, effort(other))
    assert (ours.solver, theirs.solver) == ("gurobi", other)
    assert_optimum(ours, theirs.cost)
    assert ours.x[given.whole].tolist() == theirs.x[given.whole].tolist()


def linear_commitment():
    rows = np.r_[np.c_[-MOST_MW * np.eye(5), np.eye(5)], [[0] * 5 + [1] * 5]]
    edges = [-INF] * 5 + [LOAD_MW], [0] * 5 + [LOAD_MW]
    return problem(np.r_[START, PRICE], 0, [1] * 5 + [INF] * 5, np.arange(10) < 5, rows, *edges)


def conic_commitment():
    """Each unit costs price × output², by the perspective cone output² ≤ square × on."""
    cones, zeros = tuple(Cone(np.array([5 + i]), 10 + i, i) for i in range(5)), np.zeros(5)
    high, rows = [1] * 5 + [LOAD_MW] * 5 + [INF] * 5, [np.r_[zeros, zeros + 1, zeros]]
    return problem(np.r_[START, zeros, PRICE], 0, high, np.arange(15) < 5, rows, LOAD_MW, LOAD_MW, cones=cones)


@pytest.mark.parametrize("solver", MIXED)
def test_linear_commitment_equals_enumeration_in_merit_order(solver):
    enough = [on for on in ON_OFF if on.sum() * MOST_MW >= LOAD_MW]
    least = min(START @ on + np.sort(PRICE[on]).repeat(MOST_MW)[:LOAD_MW].sum() for on in enough)
    assert_optimum(solve(linear_commitment(), effort(solver)), least)


@pytest.mark.parametrize("solver", ["scip", "gurobi"])
def test_conic_commitment_equals_enumeration(solver):
    least = min(START @ on + LOAD_MW**2 / (1 / PRICE[on]).sum() for on in ON_OFF)
    assert_optimum(solve(conic_commitment(), effort(solver)), least)


def test_gurobi_agrees_with_the_open_solvers():
    agreed(linear_commitment(), "highs")
    agreed(linear_commitment(), "scip")
    agreed(conic_commitment(), "scip")


@pytest.mark.parametrize("solver", CONIC)
@pytest.mark.parametrize(("ends", "radius"), [((2, 3), 6), ((2, ONE), 2), ((ONE, 3), 3), ((2, 2), 4), ((ONE, ONE), 1)])
def test_each_form_of_cone(solver, ends, radius, capfd):
    """The least of 3 x + 4 y on a disc is −5 times its radius. The ends may not use their ranges below zero."""
    disc = problem([3, 4, 0, 0], [-INF, -INF, -50, -50], [INF, INF, 4, 9], cones=(Cone(np.array([0, 1]), *ends),))
    assert_optimum(solve(disc, effort(solver)), -5 * radius)
    assert capfd.readouterr().out == ""


@pytest.mark.parametrize("solver", MIXED)
@pytest.mark.parametrize("whole", [False, True])
def test_infeasible_is_told_from_unbounded(solver, whole):
    def status(least):
        """The first variable can fall for ever, whether or not the others can be satisfied."""
        rows = [[0, 1, 1, 0], [0, 0, 1, 1], [0, 1, 0, 1], [0, 1, 1, 1]]
        return solve(
            problem([1, 0, 0, 0], -INF, INF, whole, rows, [-INF] * 3 + [least], [2, 2, 2, INF]), effort(solver)
        )

    assert status(3)[:4] == (Status.UNBOUNDED, None, INF, -INF)
    assert status(4)[:4] == (Status.INFEASIBLE, None, INF, INF)


@pytest.mark.parametrize("solver", CONIC)
def test_infeasible_and_unbounded_cones(solver):
    disc = problem([0, 0, 1], -INF, INF, False, [[1, 1, 0]], 2, cones=(Cone(np.array([0, 1]), ONE),))
    assert solve(disc, effort(solver)).status is Status.INFEASIBLE
    assert solve(replace(disc, row_low=np.ones(1)), effort(solver)).status is Status.UNBOUNDED


@pytest.mark.parametrize("solver", MIXED)
def test_degenerate_problems(solver):
    assert_optimum(solve(problem([], 0, 0, constant=3.0), effort(solver)), 3)
    assert solve(problem([], 0, 0, False, [[]], 1, 2), effort(solver)).status is Status.INFEASIBLE
    assert solve(problem([1], 0.2, 0.8, True), effort(solver)).status is Status.INFEASIBLE
    twice = sparse.csr_array(([1.0, 1.0], [0, 0], [0, 2]), shape=(1, 1))
    assert_optimum(solve(replace(problem([1], 0, 9, False, [[1]], 6), matrix=twice), effort(solver)), 3)


@pytest.mark.parametrize("solver", MIXED)
def test_a_time_out_gives_what_was_found_and_progress_is_logged(solver, monkeypatch, caplog):
    monkeypatch.setattr(watch, "REPORT_EVERY_S", 0.05)
    hard, _ = market_split(slack=True)
    start = np.r_[np.zeros(90), hard.row_low, np.zeros(10)]
    with caplog.at_level(logging.INFO):
        solution = solve(hard, effort(solver, time_limit_s=0.7), start)
    assert solution.status is Status.TIME_LIMIT
    assert hard.matrix @ solution.x == pytest.approx(hard.row_low)
    assert solution.bound <= 7 + 1e-6 < solution.cost
    assert {record.name for record in caplog.records} == {watch.__name__}
    assert all(word in caplog.text for word in (solver, "best", "bound 7, gap"))


@pytest.mark.parametrize("solver", MIXED)
def test_a_start_is_used_where_search_finds_nothing(solver):
    hard, planted = market_split(slack=False)
    solution = solve(hard, effort(solver, time_limit_s=0.1))
    assert solution[:3] == (Status.TIME_LIMIT, None, INF)
    assert solution.bound <= 7
    assert_optimum(solve(hard, effort(solver, time_limit_s=20), planted), 7)
    planted[:3] = np.nan
    assert_optimum(solve(hard, effort(solver, time_limit_s=20), planted), 7)


@pytest.mark.parametrize("solver", MIXED)
def test_a_wide_gap_ends_the_search_at_the_same_point_each_time(solver):
    hard = replace(market_split(slack=True)[0], constant=1e4)
    first, second = (solve(hard, effort(solver, gap=0.2, time_limit_s=20)) for _ in range(2))
    assert first.status is Status.OPTIMAL
    assert 0 < first.cost - first.bound <= 0.2 * first.cost
    assert first.x.tolist() == second.x.tolist()


@pytest.mark.parametrize("solver", MIXED)
def test_ctrl_c_stops_the_solver_itself(solver, capfd):
    hard, chosen = market_split(slack=True)[0], effort(solver, time_limit_s=60)
    solve(linear_commitment(), chosen)  # so that the signal does not land in an import
    threading.Timer(0.3, os.kill, [os.getpid(), signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt):
        solve(hard, chosen)
    for thread in threading.enumerate():
        if thread.name == "solver":
            thread.join(10)
            assert not thread.is_alive()
    assert capfd.readouterr().out == ""


@given(seed=st.integers(0, 10**6), iterations=st.integers(1, 20), endless=st.booleans())
def test_the_conic_bound_holds_however_early_the_solver_stops(seed, iterations, endless):
    weights, usual = np.random.default_rng(seed).uniform(0.1, 10, 12), clarabel._settings

    def few(time_limit_s):
        settings = usual(time_limit_s)
        settings.max_iter = iterations
        return settings

    relaxed = sharing(weights, 15)
    if endless:
        relaxed = replace(relaxed, low=relaxed.low - INF, high=relaxed.high + INF)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(clarabel, "_settings", few)
        solution = solve(relaxed, Effort("ipopt"))
    least = 15**2 / (1 / weights).sum()
    assert solution.bound <= least * (1 + 1e-12)
    assert endless or math.isfinite(solution.bound)
    if solution.status is Status.OPTIMAL or iterations == 20:
        assert_optimum(solution, least, 2e-4)


def test_a_large_continuous_conic_problem():
    weights = np.random.default_rng(0).uniform(1, 4, 2000)
    large, least = sharing(weights, 2000), 2000**2 / (1 / weights).sum()
    solution = solve(large, Effort("ipopt"))
    assert solution.solver == "clarabel"
    assert_optimum(solution, least, 1e-6)
    hurried = solve(large, Effort("ipopt", time_limit_s=0))
    assert hurried[:2] == (Status.TIME_LIMIT, None)
    assert hurried.bound <= least
