"""What `check` warns of in a valid case, and the limits on a case's size."""

import pytest

from scenarios import loading, toml_files
from scenarios.checks.cautions import cautions
from scenarios.checks.notes import case_notes
from scenarios.loading import build_case, bundled_cases, load_case

RISING = {"time_s": [0, 3600, 7200], "value": [520, 1040, 520]}  # 10 to 20 kg/s at 52 MJ/kg


def gas_warnings(source=None, **tables):
    gas = {
        "nodes": [{"name": "a", "p_max_bar": 60}, {"name": "b", "p_min_bar": 30}],
        "valves": [{"name": "v", "from": "a", "to": "b"}],
        "sources": [{"name": "in", "node": "a", "pressure_bar": 50} | (source or {})],
        "loads": [{"name": "town", "node": "b", "power_mw": RISING}],
    }
    return "\n".join(cautions(build_case({"format": 1, "name": "x", "gas": gas | tables})))


def grid_warnings(**keys):
    return "\n".join(cautions(build_case({"format": 1, "name": "x", "grid": {"network": "case5"} | keys})))


@pytest.mark.parametrize("name", bundled_cases())
def test_the_bundled_cases_give_no_warning_but_of_the_feeders_friction(name):
    """At 3 bar its pipes are far from fully rough, but its released plans and runs rest on that law."""
    places = [warning.partition(":")[0] for warning in cautions(load_case(name))]
    assert places == (["gas.friction_model"] if name == "feeder33" else [])


def test_gas_demand_beyond_supply():
    assert gas_warnings() == gas_warnings({"flow_max_kg_s": 20}) == ""
    assert "at 01:00 the demand is 20 kg/s, but the supply is at most 15 kg/s" in gas_warnings({"flow_max_kg_s": 15})
    assert gas_warnings({"flow_max_kg_s": 15, "hvf": 0.9}) == "", "a kilogram of the blend carries more"


def test_power_demand_beyond_supply():
    """The PJM 5-bus system has 1,000 MW of load and 1,530 MW of generation."""
    assert grid_warnings(load_scale=1.5) == ""
    found = grid_warnings(load_scale={"time_s": [0, 45000, 86400], "value": [1, 2, 1]})
    assert "at 12:30 the demand is 2000 MW, but units and forecasts give at most 1530 MW" in found


def test_a_bus_that_is_cut_off():
    out = [{"name": name, "in_service": 0} for name in ("0-1", "1-2")]
    assert grid_warnings(branches=out[:1]) == ""
    assert "no balancing unit reaches bus '1', so 300 MW of load there is lost" in grid_warnings(branches=out)


def test_gas_parts_that_are_cut_off():
    shut, backwards = (
        {"name": "v", "from": "a", "to": "b", "open": 0},
        {"name": "c", "from": "b", "to": "a", "ratio": 1},
    )
    assert "no gas can reach 'town'" in gas_warnings(valves=[shut])
    assert "no gas can reach 'town'" in gas_warnings(valves=[], compressors=[backwards])
    sources = [{"name": node, "node": node, "pressure_bar": 50, "flow_max_kg_s": 15} for node in "ab"]
    found = gas_warnings(valves=[], sources=sources)
    assert "nothing joins 'b' to the rest" in found
    assert "the demand around 'b' is 20 kg/s" in found


def test_a_held_pressure_outside_its_nodes_limits():
    found = gas_warnings({"pressure_bar": {"time_s": [0, 60], "value": [50, 65]}})
    assert "gas.sources['in'].pressure_bar: holds 65 bar, above p_max_bar of node 'a' (60)" in found
    found = gas_warnings(valves=[], regulators=[{"name": "r", "from": "a", "to": "b", "outlet_bar": 20}])
    assert "gas.regulators['r'].outlet_bar: holds 20 bar, below p_min_bar of node 'b' (30)" in found


def test_check_gives_the_warnings_and_passes(cli, pipeline):
    assert cli("check", pipeline, "--json").summary["warnings"] == []
    pipeline.write_text(pipeline.read_text().replace("pressure_bar = 50", "pressure_bar = 50, flow_max_kg_s = 5"))
    status, out, err = cli("check", pipeline)
    assert (status, "see the warnings" in out, "Warning: gas.loads" in err) == (0, True, True)


def test_a_huge_file_is_refused_unread(cli, pipeline):
    with pipeline.open("r+b") as file:
        file.truncate(toml_files.LARGEST_FILE_MB * 10**6 + 1)
    status, _, err = cli("check", pipeline)
    assert (status, "larger than 150 MB" in err) == (2, True)


def test_too_many_elements_are_refused_unchecked():
    with pytest.raises(ValueError, match=r"^case: has 200,001 elements, and the limit is 200,000"):
        build_case({"format": 1, "gas": {"nodes": [{}] * loading.MOST_ENTRIES}, "units": [{}]})


@pytest.mark.parametrize(
    ("command", "hours", "message"), [("check", 9000, "to 8784"), ("plan", 8760, "limit is 1,500")]
)
def test_too_long_a_horizon_is_refused(cli, pipeline, command, hours, message):
    pipeline.write_text(pipeline.read_text().replace("hours = 2", f"hours = {hours}"))
    status, _, err = cli(command, pipeline)
    assert (status, message in err) == (2, True)


def test_notes_cover_the_units_and_the_gas_network():
    notes = "\n".join(case_notes(load_case("demo")))
    assert "neither enforces nor judges the reactive range of a balancing unit" in notes
    assert "these compressors have whatever power they need: booster" in notes
