"""Compressors with a power limit or an electric drive, on the plant and in the planner."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hcng_base.errors import InputError, NoPlanError
from hcng_sim import Simulation, make_plan
from monitoring.console.layout import diagrams
from scenarios.loading import build_case
from tests.plant_models.conftest import Build, Run

RT_J_KG = 8.314462618 * 288.15 / (0.6 * 28.96e-3)
K = 0.3 / 1.3


def shaft_mw(flow_kg_s, ratio):
    """Isentropic compression of an ideal gas, at 80 %."""
    return flow_kg_s * RT_J_KG * (ratio**K - 1) / K / 0.8 / 1e6


def line(flow_kg_s=50.0, hours=1.0, step_s=60, **compressor):
    return Build.gas(
        hours,
        step_s,
        compressors=[Build.link("a", "b", **compressor)],
        pipes=[Build.pipe("b", "c")],
        sources=[Build.at("a", pressure_bar=50.0, price_per_mwh=20.0)],
        loads=[Build.at("c", flow_kg_s=flow_kg_s)],
    )


def wired(raw, **grid):
    """Opening 16-17 leaves bus 17 dark."""
    return raw | {"grid": {"network": "case33bw", **grid}}


def case_of(raw):
    return build_case({"format": 1, "name": "test", **raw})


@pytest.mark.parametrize("setting", [{"ratio": 1.4}, {"outlet_bar": 70.0}])
@pytest.mark.parametrize("most_mw", [1e-3, 0.5, 2.5, 10.0])
def test_the_ratio_falls_back_to_what_the_shaft_allows(setting, most_mw):
    run = Run(line(power_max_mw=most_mw, efficiency=0.3, **setting)).assert_sound()
    expected_mw = min(most_mw, shaft_mw(50.0, 1.4))
    assert shaft_mw(50.0, run["compressor/a-b/ratio"]) == pytest.approx(expected_mw, abs=2e-5)
    assert run["compressor/a-b/shaft_mw"] == pytest.approx(expected_mw, rel=1e-4)
    assert run["compressor/a-b/fuel_mw"] == pytest.approx(expected_mw * 0.8 / 0.3, rel=1e-3)


@pytest.mark.parametrize("step_s", [2, 60, 900])
def test_the_limit_holds_while_the_load_and_the_set_point_jump(step_s):
    flow_kg_s = Build.steps(5.0, 900, 70.0, 2700, 0.0, 4500, 30.0)
    run = Run(line(flow_kg_s, 2.0, step_s, power_max_mw=1.5, ratio=Build.steps(1.1, 1800, 1.5, 5400, 1.2)))
    used_mw = shaft_mw(run.assert_sound()["compressor/a-b/flow_kg_s"], run["compressor/a-b/ratio"])
    assert used_mw.max() == pytest.approx(1.5, rel=1e-3)


@settings(derandomize=True, max_examples=25, deadline=None)
@given(st.integers(0, 1000))
def test_unlike_compressors_in_parallel_and_in_series_keep_their_limits(seed):
    random = np.random.default_rng(seed)
    most_mw = 10 ** random.uniform(-2, 0.8, 3)
    compressors = [
        Build.link(*ends, name=str(k), power_max_mw=float(most_mw[k]), ratio=random.uniform(1, 1.6), efficiency=0.3)
        for k, ends in enumerate(["ab", "ab", "cd"])
    ]
    raw = Build.gas(
        compressors=compressors,
        pipes=[Build.pipe(*ends, random.uniform(1, 60)) for ends in ("bc", "de", "ef")],
        sources=[Build.at("a", pressure_bar=50.0), Build.at("f", pressure_bar=random.uniform(40, 70))],
        loads=[Build.at("e", flow_kg_s=Build.steps(random.uniform(0, 90), 1800, random.uniform(0, 90)))],
    )
    run = Run(raw).assert_sound()
    assert (shaft_mw(run.every("compressor", "flow_kg_s"), run.every("compressor", "ratio")) < 1.001 * most_mw).all()


def test_a_drive_loads_its_bus_one_step_late_and_burns_no_gas():
    run = Run(wired(line(Build.steps(2.0, 600, 3.0), ratio=1.3, bus=17, efficiency=0.72))).assert_sound()
    taken_mw = run["compressor/a-b/power_mw"]
    assert taken_mw[0] == pytest.approx(shaft_mw(2.0, 1.3) * 0.8 / 0.72, rel=1e-6)
    assert taken_mw[1:] == pytest.approx(run["compressor/a-b/shaft_mw"][:-1] * 0.8 / 0.72)
    assert run["system/grid/load_mw"] == pytest.approx(3.715 + taken_mw)
    assert not run["compressor/a-b/fuel_mw"].any()


@pytest.mark.parametrize("lost", ["branch/16-17", "compressor/a-b"])
def test_a_drive_stops_at_once_and_comes_back(lost):
    inputs = {f"{lost}/in_service": lambda time_s: (time_s <= 600) | (time_s > 3000)}
    run = Run(wired(line(20.0, 2.0, ratio=1.02, bus=17, power_max_mw=0.2)), inputs)
    out = (run.time_s > 600) & (run.time_s <= 3000)
    assert not run["system/plant/gas_failed"].any()
    assert not run["compressor/a-b/power_mw"][out].any()
    assert not run["compressor/a-b/shaft_mw"][out].any()
    assert run["compressor/a-b/ratio"][out][-1] == pytest.approx(1, abs=1e-6)
    assert run["compressor/a-b/power_mw"][-1] == pytest.approx(shaft_mw(20.0, 1.02), rel=1e-3)


def test_a_drive_is_shed_with_the_load_and_its_shaft_with_it():
    raw = wired(line(2.0, 3.0, ratio=1.3, bus=17), generators="replace")
    run = Run(raw | {"units": [{"name": "small", "bus": 0, "p_max_mw": 2.0, "balancing": True}]})
    taken_mw = run["compressor/a-b/power_mw"]
    assert run["unit/small/power_mw"] == pytest.approx(2.0)
    assert 0.4 < taken_mw[-1] / shaft_mw(2.0, 1.3) < 0.7
    assert run["compressor/a-b/shaft_mw"][1:] == pytest.approx(taken_mw[1:], rel=1e-3)


def test_a_restored_drive_goes_on_with_the_same_bits():
    case = case_of(wired(line({"time_s": [0, 3600], "value": [2.0, 4.0]}, ratio=1.3, bus=17, power_max_mw=0.15)))
    first, second = Simulation(case), Simulation(case)
    for _ in range(20):
        first.step()
    second.restore(first.snapshot())
    assert np.array_equal(first.step().vector, second.step().vector)
    assert {"kind": "compressor", "name": "a-b", "at": "17"} in diagrams(case)["grid"]["devices"]


@pytest.mark.parametrize(
    ("raw", "message"),
    [
        (line(ratio=1.2, bus=17), "need a grid"),
        (wired(line(ratio=1.2, bus=99)), "no bus is named '99'"),
        (wired(line(ratio=1.2, bus=17, fuel_fraction=0.01)), "burns no gas"),
        (line(ratio=1.2, isentropic_efficiency=0.8), "without power_max_mw or bus"),
    ],
)
def test_faults_are_refused(raw, message):
    with pytest.raises(InputError, match=message):
        case_of(raw)


def test_a_plan_foresees_the_ratio_that_a_limited_compressor_falls_back_to():
    plan = make_plan(case_of(line(hours=3.0, ratio=1.4, power_max_mw=1.5)), certify=False)
    assert shaft_mw(50.0, plan.expected["node/b/pressure_bar"] / 50) == pytest.approx(1.5, rel=1e-3)


def test_a_plan_that_sets_the_ratio_keeps_to_the_power():
    raw = line(hours=3.0, ratio=1.4, ratio_min=1.3, ratio_max=1.5, power_max_mw=1.5)
    with pytest.raises(NoPlanError, match="compressor/a-b"):
        make_plan(case_of(raw), certify=False)
    del raw["gas"]["compressors"][0]["ratio_min"]
    ratio = make_plan(case_of(raw), certify=False).setpoints["compressor/a-b/ratio"].schedule
    assert shaft_mw(50.0, ratio).max() <= 1.5 * 1.001


@pytest.mark.parametrize("live", [1, 0])
def test_a_plan_supplies_a_drive_unless_its_bus_is_dark(live):
    case = case_of(wired(line(2.0, 3.0, ratio=1.3, bus=17), branches=[{"name": "16-17", "in_service": live}]))
    plan = make_plan(case, certify=False)
    simulation = Simulation(case, plan)
    frame = [simulation.step() for _ in range(10)][-1]  # once the start's ripple has died down
    assert plan.expected["node/b/pressure_bar"] == pytest.approx(65 if live else 50, abs=0.01)
    (unit,) = case.units
    planned_mw = plan.setpoints[f"unit/{unit.name}/power_mw"].schedule
    assert planned_mw == pytest.approx(frame[f"unit/{unit.name}/power_mw"], abs=2e-4)
