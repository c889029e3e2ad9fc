"""`[[grid.units]]`. case5's generators are gen0 (40 MW at 14 a MWh), gen1 (520 MW at 30) and gen2 (600 MW at 10)."""

import pickle
import tomllib

import pytest

from hcng_sim import InputError, Simulation
from scenarios.checks.notes import case_notes
from scenarios.loading import build_case
from scenarios.saving import case_toml

GAS_FIRED = {"name": "gen1", "gas_node": "works", "efficiency": 0.5}


def with_changes(example, *rows, **tables):
    return build_case(example | tables | {"grid": example["grid"] | {"units": list(rows)}})


def units_of(case):
    return {unit.name: unit for unit in case.units}


def test_only_the_given_keys_of_the_named_generator_change(example):
    before = units_of(build_case(example))
    case = with_changes(example, {"name": "gen1", "ramp_mw_min": 5, "cost_per_mwh": 0, "droop": 0.05})
    after = units_of(case)
    assert dict(after.pop("gen1")) == dict(before.pop("gen1")) | {"ramp_mw_min": 5, "cost_per_mwh": 0, "droop": 0.05}
    assert after == before == {name: unit for name, unit in units_of(build_case(example)).items() if name != "gen1"}
    for copy in (build_case(tomllib.loads(case_toml(case))), pickle.loads(pickle.dumps(case))):
        assert copy.fingerprint == case.fingerprint != build_case(example).fingerprint


def test_restating_the_networks_value_keeps_the_fingerprint(example):
    assert with_changes(example, {"name": "gen1", "p_max_mw": 520}).fingerprint == build_case(example).fingerprint


def test_a_generator_that_becomes_gas_fired_pays_for_its_fuel_once(example, caplog):
    """400 MW at an efficiency of 0.5 burn 800 MW of gas at 30, in place of the network's 30 a MWh of output."""
    example |= {"time": {"hours": 1}, "grid": {"network": "case5"}, "renewables": [], "stations": []}
    costs = []
    for row in ({"name": "gen1"}, GAS_FIRED):
        simulation = Simulation(
            case := with_changes(example, row | {"power_mw": 400}, {"name": "gen2", "power_mw": 300})
        )
        while not simulation.done:
            simulation.step()
        costs.append(simulation.summary()["cost"])
    assert costs[1] - costs[0] == pytest.approx(800 * 30 - 400 * 30, rel=1e-3)
    assert "cost_per_mwh = 30 is dropped" in caplog.text
    assert any("cost_per_mwh = 30 is dropped" in note for note in case_notes(case))


def test_a_cost_that_the_entry_gives_is_kept_without_a_warning(example, caplog):
    assert units_of(with_changes(example, GAS_FIRED | {"cost_per_mwh": 2}))["gen1"].cost_per_mwh == 2
    assert not caplog.text


def test_an_event_can_name_what_a_change_adds(example):
    stuck = [{"kind": "stuck_actuator", "target": "unit/gen0/on", "start_s": 0}]
    Simulation(with_changes(example, {"name": "gen0", "committable": True}, events=stuck)).step()
    with pytest.raises(InputError, match="no set-point is named"):
        with_changes(example, events=stuck)


@pytest.mark.parametrize(
    ("row", "fault"),
    [
        ({"name": "Gen_1"}, "did you mean 'gen1'"),
        ({"name": "gen1", "ramp_mw_mn": 5}, "did you mean 'ramp_mw_min'"),
        ({"name": "gen1", "droop": 5}, "did you mean 0.05"),
        ({"name": "gen1", "bus": 1}, "stays at its bus"),
        ({"name": "gen0", "p_min_mw": 50}, "p_min_mw (50) is above p_max_mw (40)"),
        ({"name": "gen1", "gas_node": "works"}, "both gas_node and efficiency"),
        (GAS_FIRED | {"gas_node": "work"}, "did you mean 'works'"),
        ({"name": "gen1", "start_cost": 5}, "without committable"),
        ({"name": "ext_grid0", "committable": True}, "must always run"),
    ],
)
def test_each_fault_is_listed_once_beside_the_others(example, row, fault):
    with pytest.raises(InputError, match="has 2 faults") as refusal:
        with_changes(example, row, emitted_co2_per_t=-1)
    assert f"grid.units[{row['name']!r}]" in str(refusal.value)
    assert fault in str(refusal.value)


@pytest.mark.parametrize(
    ("grid", "fault"),
    [
        ({"generators": "replace", "units": [{"name": "gen1"}]}, "leaves none to change"),
        ({"generators": [{"name": "gen1"}]}, r"go in \[\[grid.units\]\]"),
        ({"units": [{"name": "gen1"}] * 2}, "2 entries are named"),
        ({"network": "case33bw", "units": [{"name": "gen1"}]}, "choose from 'ext_grid0'"),
        ({"network": "simple_four_bus_system", "units": [GAS_FIRED | {"name": "ext_grid0"}]}, "give p_min_mw"),
    ],
)
def test_changes_that_the_grid_rules_out_are_refused(example, grid, fault):
    with pytest.raises(InputError, match=fault):
        build_case(example | {"grid": example["grid"] | grid})
