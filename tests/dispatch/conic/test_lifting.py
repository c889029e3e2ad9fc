"""The conic translation holds every point of the programme, and its bound is a bound."""

import casadi
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dispatch.bands import fit_band
from dispatch.conic.bound import least_cost
from dispatch.conic.envelopes import Relaxation, solve_convex
from dispatch.conic.intervals import Box, implied_box
from dispatch.conic.lifting import lift
from dispatch.model.core.algebra import magnitude, signed_square
from dispatch.model.core.day import Day
from dispatch.model.core.program import Program
from dispatch.model.day_ahead import build_day_ahead
from dispatch.settings import Settings
from dispatch.solvers.ipopt import IpoptSolver
from hcng_sim import InputError, load_case, load_plan
from scenarios.forecast.outlook import Outlook

FUNCTIONS = {
    "product": lambda x, y: (2 * x - 1) * (y + 3 * x),
    "quotient": lambda x, y: (x + y) / (y + 0.5),
    "square": lambda x, y: (x - y) ** 2,
    "cube": lambda x, y: x**3,
    "root": lambda x, y: (y + 0.1) ** 0.23 * x,
    "falling power": lambda x, y: (1 + x**4) ** -0.25,
    "magnitude": lambda x, y: magnitude(x, 0.1),
    "signed square": lambda x, y: signed_square(3 * x - y, 0.3) * y,
}


def _programme(function, x_range=(-2, 3), y_range=(0, 2)):
    program = Program()
    x, y = (
        program.variable(name, (1, 1), scale=2, low=low, high=high)
        for name, (low, high) in (("x", x_range), ("y", y_range))
    )
    program.pay("cost", value := function(x, y))
    return program, value


@pytest.mark.parametrize("name", FUNCTIONS)
@settings(max_examples=8, deadline=None, derandomize=True)
@given(
    x=st.integers(-20, 20),
    y=st.integers(0, 20),
    width=st.sampled_from([0, 0.01, 0.5, 3]),
    sign=st.sampled_from([1, -1]),
)
def test_no_point_of_a_box_undercuts_its_bound_and_a_small_box_is_tight(name, x, y, width, sign):
    ranges = (x / 10, x / 10 + width), (y / 10, y / 10 + width)
    program, value = _programme(lambda x, y: sign * FUNCTIONS[name](x, y), *ranges)
    lifted = lift(program)
    points = np.array(np.meshgrid(*(np.linspace(*ends, 5) for ends in ranges))).reshape(2, -1).T / 2
    values = [program.values(point, value)[0].item() for point in points]
    assert [lifted.cost @ lifted.complete(point) + lifted.constant for point in points] == pytest.approx(values)
    bound = least_cost(lifted)
    assert bound <= min(values) + 1e-6
    if width <= 0.01:  # the signed square keeps its rounding of 0.3² / 2, times y
        assert bound >= min(values) - (0.2 if name == "signed square" else 0.01)


def test_an_unknown_operation_is_refused_by_name():
    with pytest.raises(InputError, match=r"""'tanh'.*`method="smooth"`"""):
        lift(_programme(lambda x, y: x.apply(casadi.tanh))[0])


def _model(case, **choices):
    chosen, outlook = Settings.of("paper", **choices), Outlook.of_case(case)
    return build_day_ahead(Day(case, outlook, fit_band(outlook, chosen, case), chosen))


@pytest.mark.parametrize("choices", [{}, {"hvf_model": "nodal", "real_gas": True}, {"ambiguity": "wasserstein"}])
def test_the_smooth_solution_lies_in_the_relaxation(choices):
    demo = load_case("demo")
    program = _model(
        demo.model_copy(update={"time": demo.time.model_copy(update={"period_s": 28800})}), **choices
    ).program
    solver, lifted = IpoptSolver(program), lift(program)
    assert solver.solve().solved
    z, box = lifted.complete(solver.x), implied_box(lifted)
    assert lifted.violations(z).max() < 1e-5
    assert (box.low - 1e-5 <= z).all() and (z <= box.high + 1e-5).all()
    problem = Relaxation(lifted, box).problem()
    near = Box(np.maximum(box.low, z - 1e-4), np.minimum(box.high, z + 1e-4))
    problem.low[: len(z)], problem.high[: len(z)] = near
    assert solve_convex(problem, None).x is not None


def test_the_pipe_law_residual_is_the_error_in_pressure(small_case):
    """Raise the far end by 0.5 bar: the near end must then rise by p_far / p_near times that, to first order."""
    program = _model(small_case("gas")).program
    solver, lifted, pressure = IpoptSolver(program), lift(program), program.variables["pressure on the forecast"]
    assert solver.solve().solved
    assert lifted.pipe_law_residual_bar(solver.x) < 1e-3
    near_bar, far_bar = solver.point["pressure on the forecast"][:, 1]
    solver.x[pressure.places[1, 1]] += 0.5 / pressure.scale[1, 1]
    assert lifted.pipe_law_residual_bar(solver.x) == pytest.approx(0.5 * far_bar / near_bar, rel=0.01)


def test_the_bound_of_a_convex_case_is_its_cost(small_plan):
    """400 MW for three hours, shared where 30 + 0.1 P meets 40: 100 MW of steam and 300 from the peaker."""
    changes = {"units.0.cost_per_mw2h": 0.05, "units.1.p_max_mw": 400}
    plan = small_plan("grid", changes, preset="paper", participants="nobody", lower_bound=True)
    assert plan.lower_bound.cost == pytest.approx(3 * (3000 + 500 + 12000), rel=1e-6)
    assert plan.lower_bound.gap == pytest.approx(0, abs=1e-5)


def test_hydrogen_is_not_sold_as_natural_gas(small_plan, tmp_path):
    """The relaxation conserves energy, so that only line pack and pressures are left to loosen it."""
    limits = {"gas.nodes.1.p_max_bar": 60}
    plan = small_plan("coupled", limits, preset="paper", lower_bound=True)
    assert 0 <= plan.summary["lower_bound"]["gap"] < 0.01
    plan.save(tmp_path / "plan.json")
    assert load_plan(tmp_path / "plan.json").lower_bound == plan.lower_bound


def test_an_ac_plan_has_no_gap(small_plan):
    bound = small_plan("coupled", lower_bound=True).lower_bound
    assert bound.gap is None and "DC grid" in bound.model
    assert bound.cost <= small_plan("coupled", power_flow="dc", hvf_model="network").cost


def test_a_plan_that_lives_off_its_line_pack_is_bounded_as_such(small_plan, caplog):
    falling = {"gas.sources.0.pressure_bar": {"time_s": [0, 10800], "value": [60, 50]}}
    plan = small_plan("gas", falling, preset="paper", lower_bound=True)
    assert "no plan restores the line pack" in caplog.text
    assert plan.lower_bound.gap >= -1e-6


@pytest.mark.parametrize(("fraction", "least"), [(False, -5), (True, -1)])
def test_only_a_variable_that_is_declared_a_fraction_is_kept_below_one(fraction, least):
    program = Program()
    program.pay("cost", -1 * program.variable("gas in store", (1, 1), scale=2, low=0, high=5, fraction=fraction))
    assert least_cost(lift(program)) == pytest.approx(least, abs=1e-5)
