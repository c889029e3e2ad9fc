"""Networks from other tools' files, run on the plant."""

import json
from pathlib import Path

import numpy as np
import pytest

from scenarios.importers import read_gas_network

TOWN = Path(__file__).parents[1] / "scenarios/importers/pandapipes_town.json"


def constant_z(net):
    fluid = json.loads(net["fluid"]["_object"])
    fluid["all_properties"]["compressibility"] = {"_class": "FluidPropertyConstant", "_object": '{"value": 0.8}'}
    net["fluid"]["_object"] = json.dumps(fluid)


def throttled_valve(net):
    valves = json.loads(net["valve"]["_object"])
    valves["data"][0][valves["columns"].index("loss_coefficient")] = 12000.0
    net["valve"]["_object"] = json.dumps(valves)


@pytest.mark.parametrize(
    ("check", "change", "reference_barg"),
    [
        ("pandapipes: drops in a town", None, [15.0, 14.61324, 14.01674, 14.01674, 17.02274, 16.69141, 4.0]),
        ("pandapipes: with a constant Z", constant_z, [15.0, 14.68011, 14.1901, 14.1901, 17.23077, 16.95847, 4.0]),
        ("pandapipes: with a throttled valve", throttled_valve, [15.0, 14.61324, 14.01674, 4.686, 5.82585, 4.87057, 4]),
    ],
)
def test_an_imported_network_has_the_drops_that_pandapipes_finds(
    drive, published, tmp_path, check, change, reference_barg
):
    """Reference: pandapipes 0.16, `pipeflow(net, friction_model="colebrook")` on the same file, in gauge bar."""
    document = json.loads(TOWN.read_text(encoding="utf-8"))
    if change:
        change(document["_object"])
    (tmp_path / "town.json").write_text(json.dumps(document), encoding="utf-8")
    run = drive(read_gas_network(tmp_path / "town.json").case | {"time": {"hours": 1}}).assert_sound()
    found_barg = run.every("node", "pressure_bar")[-1] - 1.01325
    assert found_barg[[0, -1]] == pytest.approx([15, 4], abs=1e-5)
    errors = [abs(a / b - 1) for a, b in zip(np.diff(found_barg), np.diff(reference_barg), strict=True) if b]
    published(check, 100 * max(errors), 2)


def test_a_polyethylene_main_drops_as_colebrook_says(drive, build, published):
    """Reference: pandapipes' Colebrook solution is 375 mbar, where fully rough friction gives 226."""
    fluid = {"relative_density": 0.5673, "compressibility_per_bar": -0.0022, "temperature_k": 283.15}
    raw = build.gas(
        pipes=[build.link("a", "b", length_km=3.0, diameter_mm=90.0, roughness_mm=0.007)],
        sources=[build.at("a", pressure_bar=2.01325)],
        loads=[build.at("b", flow_kg_s=0.08)],
        friction_model="colebrook",
        **fluid,
    )
    drop_mbar = 1e3 * (2.01325 - drive(raw).assert_sound()["node/b/pressure_bar"][-1])
    published("Polyethylene main at 1 bar: drop", 100 * abs(drop_mbar / 375 - 1), 2)


@pytest.mark.parametrize("name", ["belgian20", "matgas_networks/gaslib-40-E.m"])
def test_assumed_controls_serve_every_load(drive, reference_data, name):
    run = drive(read_gas_network(reference_data / name).case | {"time": {"hours": 1}}).assert_sound()
    assert not run["system/plant/unserved_gas_mw"].any()
