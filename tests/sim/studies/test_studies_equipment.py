"""The studies of blending, gas quality and volt-pressure control, on a few hours of small systems."""

import tomllib
from importlib.resources import files

import pytest

from hcng_sim import Simulation, load_case
from scenarios.loading import build_case
from sim.studies.catalogue import STUDIES
from sim.studies.runner import run_study

ENTRY = """
format = 1
name = "entry"
time = { hours = 3 }
grid = { network = "case5", generators = "replace", load_scale = 0.1 }
units = [{ name = "steam", bus = 3, p_max_mw = 600, balancing = true, cost_per_mwh = 30 }]

[[stations]]
name = "zone"
bus = 3
gas_node = "terminal"
mixes_with = "import"
p_max_mw = 200
efficiency = 0.7
store_max_kg = 1200
store_initial_kg = 800
inject_max_kg_s = 1

[gas]
composition = { methane = 1.0 }
nodes = [{ name = "terminal" }, { name = "works" }]
pipes = [{ name = "main", from = "terminal", to = "works", length_km = 20, diameter_mm = 400, friction = 0.01 }]
sources = [{ name = "import", node = "terminal", pressure_bar = 60, price_per_mwh = 30 }]
loads = [{ name = "kilns", node = "works", power_mw = { time_s = [0, 3600, 10800], value = [900, 1500, 900] } }]
"""


def test_delivery_capacity_falls_with_the_heating_value_of_the_blend(cli, tmp_path):
    """The same energy takes a volume that is larger by the ratio of the molar heating values (ISO 6976)."""
    (path := tmp_path / "entry.toml").write_text(ENTRY)
    rows = cli("study", "blending", path, "-o", tmp_path / "out", "--json").summary["rows"]
    for row in rows:
        hvf = row["x"] / 100
        assert row["relative_delivery_capacity"] == pytest.approx(2 - 1 / (1 - hvf + hvf * 286.15 / 891.51), abs=0.003)
    assert [row["x"] for row in rows] == [0, 5, 10, 15, 20, 0, 10, 20]
    assert "Relative line-pack flexibility" in (tmp_path / "out/report.html").read_text()


@pytest.mark.parametrize(("name", "lack"), [("blending", "mixing zone"), ("gas-quality", "dosers")])
def test_a_case_without_the_equipment_is_refused(cli, name, lack):
    result = cli("study", name, "demo")
    assert result.status == 2
    assert lack in result.err


def test_each_of_the_papers_cases_lacks_what_its_name_says():
    def make_up(case):
        Simulation(case).step()
        turbines = sum(bool(unit.gas_node) for unit in case.units)
        pv_mw = sum(site.forecast_mw.at(43200) for site in case.renewables if site.kind == "pv")
        return turbines, len(case.stations), round(pv_mw, 1), len(case.gas.dosers), len(case.voltage_control.stepped)

    assert [make_up(variant.change(load_case("feeder33"))) for variant in STUDIES["volt-pressure"].variants] == [
        (2, 2, 1.2, 2, 8),
        (0, 2, 1.2, 2, 8),
        (2, 0, 1.2, 2, 8),
        (0, 0, 1.2, 2, 8),
        (2, 2, 2.4, 2, 8),
        (2, 2, 1.2, 0, 8),
        (2, 2, 1.2, 2, 0),
    ]


@pytest.mark.slow
def test_on_a_windy_night_quality_breaks_unless_managed_and_dosing_admits_more_hydrogen(tmp_path):
    raw = tomllib.loads(files("scenarios").joinpath("cases/feeder33.toml").read_text())
    raw["time"]["hours"] = 3
    summary = run_study(STUDIES["gas-quality"], build_case(raw), tmp_path, days=1, workers=1)
    robust, without, unmanaged, managed, capped = (row["forecast"] for row in summary["rows"])
    assert [row["certified"] for row in summary["rows"]] == [True, True, False, True, True]
    assert (
        unmanaged["lowest_wobbe_mj_m3"] < 47 < 47.19 < min(it["lowest_wobbe_mj_m3"] for it in (robust, managed, capped))
    )
    assert without["hydrogen_kg"] == 0 < capped["hydrogen_kg"] < managed["hydrogen_kg"] / 1.2
    assert capped["lpg_kg"] == 0 < managed["lpg_kg"]
