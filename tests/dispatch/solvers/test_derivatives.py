"""The chain rule through layers, against CasADi's own differentiation of the same expressions."""

import operator

import casadi
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dispatch.bands import fit_band
from dispatch.model.core.algebra import stack
from dispatch.model.core.day import Day
from dispatch.model.core.program import Program
from dispatch.model.core.rows import Rows
from dispatch.model.day_ahead import build_day_ahead
from dispatch.settings import Settings
from dispatch.solvers.derivatives import Derivatives
from dispatch.solvers.layers import Layers
from scenarios.forecast.outlook import Outlook


def assert_agree(program, tables, x, rng):
    every = casadi.vertcat(*(table.cells for table in tables))
    rows = np.flatnonzero(rng.random(every.numel()) < 0.7)
    multipliers = rng.normal(size=len(rows))
    g, symbols = every[rows.tolist(), 0], program.symbols
    hessian = casadi.triu(casadi.hessian(casadi.dot(casadi.DM(multipliers), g), symbols)[0])
    expected = casadi.Function("expected", [symbols], [casadi.jacobian(g, symbols), hessian])(x)

    layers = Layers(tables, program.size)
    own = Derivatives(layers, layers.outputs[rows], symbols)
    own.jacobian(x + 0.1)  # nothing may be left over from another point
    found = (
        casadi.DM(own.jacobian_pattern, own.jacobian(x)),
        casadi.DM(own.hessian_pattern, own.hessian(x, multipliers)),
    )
    for mine, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(mine.full(), theirs.full(), rtol=1e-9, atol=1e-9)


OPERATIONS = [
    operator.add,
    operator.sub,
    operator.mul,
    lambda a, b: a / (b**2 + 1),
    lambda a, b: 2 / (1 + a**2) ** 0.5 - b,
    lambda a, b: a.apply(casadi.sin) * np.array([[0.0], [3.0]]),
    lambda a, b: stack([a[1:], b[:1]]),
    lambda a, b: a.total() * b[:, :1],
    lambda a, b: -a.at([1, 1], 2) / np.array([1.0, 2.0, 4.0]),
]


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.sampled_from(OPERATIONS), st.integers(0, 9), st.integers(0, 9)), min_size=1, max_size=6))
def test_any_nest_of_operations(steps):
    program = Program()
    tables = [program.variable(name, (2, 3), scale=np.array([[1.0], [0.5]])) for name in "ab"]
    for operation, one, other in steps:
        tables.append(operation(tables[-1 - one % len(tables)], tables[other % len(tables)]))
    rng = np.random.default_rng(len(steps))
    assert_agree(program, tables, rng.uniform(-1, 1, program.size), rng)


@pytest.mark.parametrize("friction_model", ["rough", "colebrook"])
def test_a_whole_day(small_case, friction_model):
    changes = {"gas.friction_model": friction_model, "gas.pipes.0.friction": None, "gas.pipes.0.roughness_mm": 0.05}
    case = small_case("coupled", changes | {"gas.wobbe_min_mj_m3": 45})
    outlook = Outlook.of_case(case)
    program = build_day_ahead(Day(case, outlook, fit_band(outlook, Settings()), Settings())).program
    rng = np.random.default_rng(0)
    x = program.scaled({}) + rng.uniform(0, 0.05, program.size)
    assert_agree(program, [*program.equations, *Rows(program).tables], x, rng)
