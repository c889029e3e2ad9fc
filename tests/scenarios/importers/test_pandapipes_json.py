"""The pandapipes reader. The sample is pandapipes 0.16's `to_json`, without its type library and component list."""

import json
import sys
from pathlib import Path

import pytest

from hcng_base.errors import InputError
from scenarios.importers import draft, read_gas_network
from scenarios.loading import build_case

SAMPLE = Path(__file__).with_name("pandapipes_town.json")


@pytest.fixture
def read(tmp_path):
    """Reads the sample, after setting cells in the first row of a table, or in an `added` copy of it."""

    def read_with(table="junction", drop="", added=False, **cells):
        document = json.loads(SAMPLE.read_text(encoding="utf-8"))
        frame = json.loads(document["_object"][table]["_object"])
        rows = [dict(zip(frame["columns"], row, strict=True)) for row in frame["data"]] or [{}]
        rows = [rows[0] | cells, *rows[0 if added else 1 :]]
        columns = [key for key in rows[0] if key != drop]
        data = [[row.get(key, rows[0][key]) for key in columns] for row in rows]
        frame = {"columns": columns, "index": [99] * added + (frame["index"] or [0]), "data": data}
        document["_object"][table]["_object"] = json.dumps(frame)
        (tmp_path / "town.json").write_text(json.dumps(document), encoding="utf-16")
        return read_gas_network(tmp_path / "town.json")

    return read_with


def test_values_arrive_in_the_units_of_a_case(read):
    case, notes = read()
    gas = build_case(case).gas
    assert (gas.sources[0].pressure_bar.at(0), gas.regulators[0].outlet_bar.at(0)) == (16.01325, 5.01325)
    assert (gas.pipes[0].length_km, gas.pipes[0].diameter_mm, gas.compressors[0].ratio.at(0)) == (8, 200, 1.2)
    assert [load.flow_kg_s.at(0) for load in gas.loads] == [0.4, 0.9, 0.6]  # the first is scaled by a half
    assert gas.hhv_mj_kg == pytest.approx(14.62197 * 3.6)
    assert "out of service, or at a junction that is: pipe 4" in " ".join(notes)


def test_gauge_pressure_is_measured_against_the_air_at_that_height(read):
    """The standard atmosphere has 898.75 hPa at 1,000 m."""
    assert read(height_m=1000).case["gas"]["sources"][0]["pressure_bar"] == pytest.approx(15.89875, abs=1e-4)


def test_older_files_give_diameters_in_metres(read):
    assert read("pipe", drop="inner_diameter_mm", diameter_m=0.2).case["gas"]["pipes"][0]["diameter_mm"] == 200


def test_valves_and_losses_inside_pipes_become_elements(read):
    assert build_case(read("valve", opened=False).case).gas.valves[0].open.at(0) == 0
    gas = build_case(read("valve", added=True, et="pi", element=1).case).gas
    assert (gas.valves[0].start, gas.valves[0].end) == ("b", gas.pipes[1].end)
    gas = build_case(read("pipe", loss_coefficient=3.0).case).gas
    assert (gas.resistors[0].start, gas.resistors[0].end, gas.resistors[0].drag) == (gas.pipes[0].end, "a", 3)


def test_no_module_that_the_file_names_is_imported(tmp_path, monkeypatch):
    (tmp_path / "named_by_file.py").touch()
    monkeypatch.syspath_prepend(tmp_path)
    text = SAMPLE.read_text(encoding="utf-8").replace("pandapipes.properties.fluids", "named_by_file")
    (tmp_path / "town.json").write_text(text, encoding="utf-8")
    assert read_gas_network(tmp_path / "town.json") == read_gas_network(SAMPLE)
    assert not {"named_by_file", "pandapipes"} & sys.modules.keys()


@pytest.mark.parametrize(
    ("table", "cells", "message"),
    [
        ("pump", {"from_junction": 0, "to_junction": 1}, "pump 0: has no counterpart"),
        ("pipe", {"length_km": None}, "pipe 0: length_km is null"),
        ("pipe", {"to_junction": 99}, "junction 99 does not exist"),
        ("pipe", {"in_service": "false"}, "expected true or false"),
        ("press_control", {"controlled_junction": 0}, "controls another junction"),
        ("sink", {"junction": [1]}, "not laid out as pandapipes writes it"),
    ],
)
def test_faults_are_refused_with_their_place(read, table, cells, message):
    with pytest.raises(InputError, match=message):
        read(table, **cells)


def test_too_many_elements_are_refused(read, monkeypatch):
    monkeypatch.setattr(draft, "MOST_ELEMENTS", 10)
    with pytest.raises(InputError, match="more than 10 elements"):
        read()
