"""Changing a case. The reference is the case built from tables that were edited by hand."""

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hcng_sim import Case, InputError, Simulation, build_case, change_case, load_case, save_case
from scenarios.loading import bundled_cases
from sim.studies.definition import Variant
from sim.studies.measures.feeder import uncoupled

BATTERY = {"bus": 2, "p_max_mw": 20, "capacity_mwh": 80}
TRIP = {"kind": "trip", "target": "station/electrolyser", "start_s": 60}


@pytest.mark.parametrize(
    "name", [name if name == "demo" else pytest.param(name, marks=pytest.mark.slow) for name in bundled_cases()]
)
def test_no_change_gives_the_same_case(name):
    case = load_case(name)
    assert change_case(case, {}) == case


def test_changes_give_the_case_of_the_edited_tables(example, tmp_path):
    case = build_case(example)
    before = case.fingerprint
    changes = {
        "time.step_s": 300,
        "gas.hvf_max": None,
        "voltage_control.reference_pu": None,
        "gas.pipes['main'].length_km": 50,
        "gas.loads.kilns.power_mw": pd.Series([800, 900], [0, 3600]),
        "units.gen1.ramp_mw_min": 5,
        "grid.branches.0-1.rating_mva": 300,
        "batteries['no. 1']": BATTERY,
        'batteries["no. 1"].p_max_mw': 10,
        "renewables.solar": None,
        "events": [*case.events, TRIP],
    }
    changed = change_case(case, changes)

    del example["gas"]["hvf_max"]
    example["gas"]["pipes"][0]["length_km"] = 50
    example["gas"]["loads"][0]["power_mw"] = {"time_s": [0, 3600], "value": [800, 900]}
    example["grid"]["units"] = [{"name": "gen1", "ramp_mw_min": 5}]
    example["grid"]["branches"] = [{"name": "0-1", "rating_mva": 300}]
    example["batteries"] = [BATTERY | {"name": "no. 1", "p_max_mw": 10}]
    example |= {"time": {"step_s": 300}, "renewables": [], "events": [TRIP]}
    assert changed == build_case(example) == load_case(save_case(changed, tmp_path))
    assert case.fingerprint == before
    assert change_case(changed, {"units.gen1.ramp_mw_min": None}).units == case.units


@given(st.text(st.characters(categories=["L", "N", "P", "S"]), min_size=1, max_size=8))
def test_an_element_of_any_name_can_be_added_and_removed(name):
    case = load_case("demo")
    added = change_case(case, {f"batteries[{name!r}]": BATTERY})
    assert added.batteries[0].name == name
    assert change_case(added, {f"batteries[{name!r}]": None}).fingerprint == case.fingerprint


@pytest.mark.parametrize(
    ("path", "value", "fault"),
    [
        ("gas.hvf_max", 20, "did you mean 0.2"),
        ("gas.hvf_mx", 0.1, "did you mean 'hvf_max'"),
        ("gas.hvf_mx", None, "did you mean 'hvf_max'"),
        ("gas.pipe.main.length_km", 1, "did you mean 'pipes'"),
        ("gas.pipes.mian.length_km", 1, "did you mean 'main'"),
        ("gas.pipes.main.length_km", None, "is missing"),
        ("gas.pipes.main", 5, "expected a dict"),
        ("gas.pipes.main", None, "no source reaches 'works'"),
        ("units.gen_1.droop", 0.05, "did you mean 'gen1'"),
        ("units.gen1", None, "cannot be removed"),
        ("grid.load_scale.value", [1], "must end there"),
        ("events.first", TRIP, "give the whole list"),
        ("grid.load_scale", pd.DataFrame({"a": [1, 2]}), "is a DataFrame"),
        ("gas..nodes", 1, "is not a path"),
        (("gas", "nodes"), 1, "is not a path"),
    ],
)
def test_all_faults_are_listed_together(example, path, value, fault):
    with pytest.raises(InputError, match=f"(?s)has 2 faults.*{fault}"):
        change_case(build_case(example), {path: value, "emitted_co2_per_t": -1})


def test_a_longer_case_says_which_values_end_early(example, caplog):
    change_case(build_case(example), {"time.hours": 48})
    assert "grid.load_scale, renewables['solar'].forecast_mw" in caplog.text


def test_a_case_that_skipped_the_checks_gets_them_before_use(example):
    case = build_case(example)
    Simulation(case.model_copy(update={"time": case.time.model_copy(update={"hours": 1})}))
    edited = build_case(example)
    edited.gas.sources.clear()
    generators = [unit.model_copy(update={"p_max_mw": 1.0}) for unit in case.units]
    unsound = [
        (edited, "no source reaches"),
        (case.model_copy(update={"emitted_co2_per_t": -1}), "emitted_co2_per_t: is -1"),
        (case.model_copy(update={"time": {"hours": 1}}), "change_case"),
        (case.model_copy(update={"units": generators}), "change_case"),
        (case.model_copy(update={"grid": case.grid.model_copy(update={"network": "case9"})}), "change_case"),
        (case.model_copy(update={"units": [1]}), "change_case"),
        (Case(**example), "build_case"),
        (Case(format=1, name="empty"), "nothing to simulate"),
    ]
    for unchecked, fault in unsound:
        with pytest.raises(InputError, match=fault):
            Simulation(unchecked)


def test_a_study_can_take_away_what_a_script_or_a_change_names(example):
    fuel = {"units.gen1.gas_node": "works", "units.gen1.efficiency": 0.5}
    case = change_case(build_case(example | {"events": [TRIP]}), fuel)
    simulation = Simulation(Variant("apart", "", change=uncoupled).applied_to(case))
    assert simulation.step()["unit/gen1/power_mw"] == 0
