"""Gas at street pressures: tolerances, alarms, warnings, plans, and leaks through holes."""

from math import pi, sqrt

import numpy as np
import pytest

from benchmarks.gas_start import gas_tree, start
from hcng_base.errors import InputError
from hcng_sim import Simulation, make_plan
from monitoring.limits.alarms import Alarms
from scenarios.checks.cautions import cautions
from scenarios.checks.gas_friction import misjudged_pipes
from scenarios.checks.gas_notes import gas_notes
from scenarios.loading import build_case
from scenarios.schema.gas import Gas
from scenarios.schema.pressure_levels import pressure_tolerances_bar
from scenarios.schema.script import Event
from tests.plant_models.conftest import Build

AIR_BAR = 1.01325
RT_J_KG = 8.314462618 * 288.15 / (0.6 * 28.96e-3)


def street(flow_kg_s=0.005, bar=AIR_BAR + 0.05, diameter_mm=50.0, gas=None, **keys):
    raw = Build.gas(
        3.0,
        nodes={"b": {"p_min_bar": AIR_BAR + 0.023}},
        pipes=[Build.link("a", "b", length_km=1.0, diameter_mm=diameter_mm, roughness_mm=0.007)],
        sources=[Build.at("a", pressure_bar=bar, price_per_mwh=20.0)],
        loads=[Build.at("b", flow_kg_s=flow_kg_s)],
        **(gas or {}),
    )
    return build_case({"format": 1, "name": "street", **raw, **keys})


def test_19_mbar_breaks_a_limit_of_23_unless_the_case_tolerates_it():
    assert Simulation(street(0.0, AIR_BAR + 0.019)).step().kind_mask
    assert not Simulation(street(0.0, AIR_BAR + 0.019, tolerances={"pressure_bar": 0.05})).step().kind_mask


def test_each_zone_has_the_tolerance_of_its_level():
    raw = Build.gas(
        nodes={"b": {"p_min_bar": AIR_BAR}},
        pipes=[Build.pipe("a", "b"), Build.pipe("c", "d")],
        regulators=[Build.link("b", "c", outlet_bar=AIR_BAR + 0.05)],
        valves=[Build.link("b", "d", open=0)],
        sources=[Build.at("a", pressure_bar=70.0)],
    )
    found = pressure_tolerances_bar(build_case({"format": 1, "name": "zones", **raw}))
    assert found == pytest.approx({"a": 0.05, "b": 0.05, "c": 0.0005, "d": 0.0005})


@pytest.mark.parametrize(("gauge_bar", "warned"), [(0.05, False), (0.025, True)])
def test_an_alarm_warns_only_near_the_limit(gauge_bar, warned):
    simulation = Simulation(street(0.0, AIR_BAR + gauge_bar))
    alarms = Alarms(simulation.info)
    alarms.observe(simulation.frame)
    assert bool(alarms.listed) == warned


def test_check_warns_by_as_much_as_the_plant_differs():
    cases = [street(gas={"friction_model": name}) for name in ("rough", "colebrook")]
    rough_bar, true_bar = (AIR_BAR + 0.05 - Simulation(case).frame["node/b/pressure_bar"] for case in cases)
    assert misjudged_pipes(cases[0]) == {"a-b": pytest.approx(rough_bar / true_bar, rel=0.02)}
    assert 'friction_model = "colebrook"' in cautions(cases[0])[0]
    assert not cautions(cases[1])
    assert not cautions(street(0.0))
    assert not cautions(street(200.0, 70.0, 500.0))


@pytest.mark.parametrize("friction_model", ["rough", "colebrook"])
def test_an_overloaded_street_serves_less_and_stays_above_the_air(friction_model):
    """The load falls in a line from all at half the limit's 23 mbar to nothing at the air's pressure."""
    frame = Simulation(street(0.05, gas={"friction_model": friction_model})).step()
    gauge_mbar = 1000 * (frame["node/b/pressure_bar"] - AIR_BAR)
    assert 0 < gauge_mbar < 11.5
    assert frame["load/b/flow_kg_s"] == pytest.approx(0.05 * gauge_mbar / 11.5, rel=1e-4)
    assert not frame["system/plant/gas_failed"]


def test_a_street_without_supply_serves_nothing_and_recovers():
    simulation = Simulation(
        street(events=[{"kind": "supply_loss", "target": "source/a", "start_s": 60, "end_s": 1800}])
    )
    frames = [simulation.step() for _ in range(40)]
    assert min(frame["node/b/pressure_bar"] for frame in frames) == pytest.approx(AIR_BAR, abs=1e-6)
    assert [frames[k]["load/b/flow_kg_s"] for k in (25, 39)] == pytest.approx([0, 0.005], abs=1e-6)
    assert not any(frame["system/plant/gas_failed"] for frame in frames)


def test_notes_name_what_is_not_judged():
    assert "Low pressure is not judged at the nodes without p_min_bar: a." in gas_notes(street())


@pytest.mark.parametrize(
    ("flow_kg_s", "bar", "diameter_mm", "within"),
    [(5e-4, 1.06, 50.0, 0.02), (5e-3, 1.1, 50.0, 0.01), (50.0, 70.0, 300.0, 0.01)],
)
def test_a_plan_foresees_the_plants_drop(flow_kg_s, bar, diameter_mm, within):
    case = street(flow_kg_s, bar, diameter_mm, {"friction_model": "colebrook"})
    plan = make_plan(case, certify=False)
    drop_bar = bar - Simulation(case).frame["node/b/pressure_bar"]
    assert bar - plan.expected["node/b/pressure_bar"] == pytest.approx(drop_bar, rel=within)


def test_the_lower_bound_says_that_it_fixes_friction():
    bound = make_plan(street(gas={"friction_model": "colebrook"}), certify=False, lower_bound=True).lower_bound
    assert "friction fixed" in bound.model
    assert bound.gap is None


def leak(**keys):
    return {"kind": "leak", "target": "node/b", "start_s": 0, "diameter_mm": 10.0} | keys


def test_a_hole_at_high_pressure_is_choked():
    """m = C A p √(κ / (R T)) (2 / (κ + 1))^((κ + 1) / (2 (κ - 1))), at the pressure that the hole leaves."""
    frame = Simulation(street(0.0, 50.0, events=[leak()])).step()
    choked = 0.62 * pi / 4 * 0.01**2 * sqrt(1.3 / RT_J_KG) * (2 / 2.3) ** (2.3 / 0.6)
    assert frame["leak/b/flow_kg_s"] == pytest.approx(choked * 1e5 * frame["node/b/pressure_bar"], rel=1e-4)


def test_a_hole_at_low_pressure_follows_bernoulli():
    """m = C A √(2 ρ Δp). The gas's expansion is worth 1 % at 20 mbar."""
    frame = Simulation(street(0.0, AIR_BAR + 0.02, events=[leak()])).step()
    p_pa = 1e5 * frame["node/b/pressure_bar"]
    expected_kg_s = 0.62 * pi / 4 * 0.01**2 * sqrt(2 * p_pa / RT_J_KG * (p_pa - 1e5 * AIR_BAR))
    assert frame["leak/b/flow_kg_s"] == pytest.approx(expected_kg_s, rel=0.015)


@pytest.mark.parametrize("diameter_mm", [10.0, 500.0])
def test_an_injected_hole_empties_a_shut_pipe_down_to_the_air(diameter_mm):
    simulation = Simulation(street(0.0, 50.0, events=[{"kind": "supply_loss", "target": "source/a", "start_s": 0}]))
    held_kg, before = simulation.frame["pipe/a-b/linepack_kg"], simulation.snapshot()
    simulation.step(events=[Event(**leak(diameter_mm=diameter_mm))])
    frames = [simulation.step() for _ in range(60)]
    assert not any(frame["system/plant/gas_failed"] for frame in frames)
    assert frames[-1]["node/b/pressure_bar"] == pytest.approx(AIR_BAR, abs=1e-3)
    assert frames[-1]["gas/natural_gas/withdrawn_kg"] == pytest.approx(held_kg - frames[-1]["pipe/a-b/linepack_kg"])
    simulation.restore(before)
    assert simulation.step()["node/b/pressure_bar"] == pytest.approx(50)


def test_a_leak_has_a_flow_or_a_hole():
    with pytest.raises(InputError, match="has both flow_kg_s and diameter_mm"):
        street(events=[leak(flow_kg_s=1.0)])


def test_a_larger_network_looks_its_nodes_up_no_more_often(monkeypatch):
    """Each look-up visits every node, so one for each pipe would make the start quadratic."""
    calls = []
    look_up = Gas.node_index
    monkeypatch.setattr(Gas, "node_index", lambda gas, names: calls.append(len(gas.nodes)) or look_up(gas, names))
    for nodes in (20, 200):
        assert np.isfinite(start(gas_tree(nodes)).frame.vector).all()
    assert calls.count(200) == calls.count(20)


def test_a_plan_foresees_a_resistors_drop_at_the_mean_density():
    raw = Build.gas(
        3.0,
        compressibility_per_bar=-0.0022,
        pipes=[Build.pipe("a", "b")],
        resistors=[Build.link("b", "c", drag=300.0, diameter_mm=200.0, drag_density="mean")],
        sources=[Build.at("a", pressure_bar=70.0)],
        loads=[Build.at("c", flow_kg_s=30.0)],
    )
    case = build_case({"format": 1, "name": "throttle", **raw})
    found_bar = Simulation(case).frame["node/c/pressure_bar"]
    assert found_bar < 50
    assert make_plan(case, certify=False).expected["node/c/pressure_bar"] == pytest.approx(found_bar, abs=0.1)
