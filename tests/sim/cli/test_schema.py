"""`hcng-sim schema`, judged by an independent validator."""

import tomllib
from pathlib import Path

import pytest

from scenarios.loading import bundled_cases, load_case
from scenarios.saving import case_toml
from scenarios.toml_files import read_toml


@pytest.fixture
def faults(cli):
    from jsonschema import Draft7Validator

    Draft7Validator.check_schema(schema := cli("schema").summary)
    return lambda raw: {"/".join(map(str, error.path)) for error in Draft7Validator(schema).iter_errors(raw)}


@pytest.mark.parametrize("name", bundled_cases())
def test_bundled_cases_pass_as_written_and_as_stored(faults, name):
    assert faults(read_toml(bundled_cases()[name])) == faults(tomllib.loads(case_toml(load_case(name)))) == set()


def test_files_weather_compositions_and_events_pass(faults):
    raw = read_toml(bundled_cases()["demo"])
    raw["renewables"][0]["forecast_mw"] = {"file": "a.csv", "pv": {"area_m2": 1e4, "panel_efficiency": 0.2}}
    raw["gas"] |= {"gases": [{"name": 1, "composition": {"methane": 1}}], "compressibility": 0.9}
    raw["events"] = read_toml(Path(bundled_cases()["demo"]).parents[1] / "exercises/cloud-front.toml")["events"]
    assert faults(raw) == set()


def test_each_slip_is_marked_where_it_is(faults):
    raw = read_toml(bundled_cases()["demo"])
    gas = raw["gas"]
    gas["hvf_max"] = 20
    gas["pipes"][0]["diameter_mm"] = 0.6
    gas["pipes"][1]["lenght_km"] = gas["pipes"][1].pop("length_km")
    gas["pipes"][2]["friction"] = 0.01
    gas["sources"][0]["pressure_bar"] = {"time_s": [0], "value": [5e6]}
    raw["renewables"][0] |= {"rating_mw": 0, "kind": "solar"}
    raw["time"]["hours"] = "24"
    in_gas = ("hvf_max", "pipes/0/diameter_mm", "pipes/1", "pipes/2", "sources/0/pressure_bar")
    assert faults(raw) == {*(f"gas/{p}" for p in in_gas), "renewables/0/rating_mw", "renewables/0/kind", "time/hours"}
