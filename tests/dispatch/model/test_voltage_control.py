"""Planning taps, banks and inverters on case33bw, whose far end has 0.913 pu at full load (Baran and Wu, 1989)."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dispatch.positions import Rounding
from dispatch.solvers.problem import Effort
from hcng_sim import InputError, NoPlanError, Simulation, make_plan

TAP = {"name": "oltc", "unit": "mains", "step_pu": 0.0125, "position_min": -4, "position_max": 4}
BANK = {"name": "bank", "bus": 29, "step_mvar": 0.3, "steps": 4, "max_moves_per_day": 2}
CONTROL = {"tap_changers": [TAP | {"max_moves_per_day": 4}], "capacitors": [BANK], "deviation_per_pu_h": 10}
CONTROL |= {"inverters": [{"name": "solar", "power_factor_min": 0.9}]}


@pytest.fixture
def feeder(small_case):
    def case(control, units=()):
        grid = {"network": "case33bw", "generators": "replace", "vm_min_pu": 0.95, "vm_max_pu": 1.05}
        grid["load_scale"] = {"time_s": [0, 3600, 7200, 10800], "value": [0.5, 1, 1, 0.5]}
        mains = {"name": "mains", "bus": 0, "p_max_mw": 10, "balancing": True, "cost_per_mwh": 50}
        site = {"name": "solar", "bus": 17, "rating_mw": 0.4, "forecast_mw": 0.2, "sigma_fraction": 0.1}
        changes = {"grid": grid, "units": [mains, *units], "renewables": [site], "voltage_control": control}
        return small_case("grid", changes)

    return case


def day(case, plan, deviation="zero"):
    simulation = Simulation(case, plan, deviation=deviation)
    rows = np.array([simulation.frame.vector, *(simulation.step().vector for _ in range(180))])
    return simulation.summary(), lambda kind, quantity: rows[:, simulation.info.channels.where(kind, quantity)]


@pytest.mark.slow
def test_voltages_break_without_control_and_hold_with_it(feeder):
    bare = feeder({"plan_within_limits": False})
    summary, every = day(bare, make_plan(bare))
    assert summary["violating_steps_by_kind"]["voltage"] > 60
    assert 0.913 < every("bus", "vm_pu").min() < 0.93

    plan = make_plan(case := feeder(CONTROL))
    assert plan.certified
    for deviation in ("zero", "high", "low"):
        summary, every = day(case, plan, deviation)
        assert summary["violation_rate"] == 0
        for kind, most in (("tap_changer", 4), ("capacitor", 2)):
            position = every(kind, "position")
            assert (position == position.round()).all()
            assert np.abs(np.diff(position, axis=0)).sum() <= most
    assert day(case, plan)[0]["cost"] == pytest.approx(plan.cost, rel=0.01)


def test_too_few_steps_leave_no_plan_and_the_bus_is_named(feeder):
    with pytest.raises(NoPlanError, match=r"bus/\d+/vm_pu"):
        make_plan(feeder({"tap_changers": [TAP | {"position_max": 1}]}))


def test_whole_positions_need_more_than_ipopt(feeder):
    with pytest.raises(InputError, match='`solver="auto"`'):
        make_plan(feeder(CONTROL), solver="ipopt")


def test_a_unit_with_fixed_reactive_power_holds_no_voltage(feeder):
    """No one set-point could keep its reactive power the same across the band."""
    engine = {"name": "engine", "bus": 12, "p_max_mw": 0.5, "q_min_mvar": 0.1, "q_max_mvar": 0.1, "cost_per_mwh": 20}
    plan = make_plan(case := feeder(CONTROL, [engine]))
    summary, every = day(case, plan, "high")
    assert (plan.certified, summary["violation_rate"]) == (True, 0)
    assert every("unit", "reactive_mvar")[:, 1] == pytest.approx(0.1)


@settings(max_examples=15)
@given(st.lists(st.floats(0, 3), min_size=4, max_size=4), st.integers(0, 6))
def test_rounding_is_as_near_as_enumeration_finds(near, most):
    near, free = np.array([near]), np.full((2, 1, 4), 1.0)
    span, rise_pu = (np.array([[0]]), np.array([[3]])), np.full((1, 4, 1), 0.01)
    rounding = Rounding(near, *span, np.array([[most]]), np.ones((1, 4), bool), rise_pu, free, 0 * free)

    def moves(positions):
        return np.abs(positions - np.roll(positions, 1)).sum()

    def distance(positions):
        return ((positions - near[0]) ** 2).sum() + 0.01 * moves(positions)

    best = min(distance(np.array(it)) for it in product(range(4), repeat=4) if moves(np.array(it)) <= most)
    found = rounding.nearest(Effort("highs", None, 0.0))[0]
    assert moves(found) <= most
    assert distance(found) == pytest.approx(best, abs=1e-5)
