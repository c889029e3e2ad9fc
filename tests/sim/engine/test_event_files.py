"""Reading events and sensors: from a case, from a file of their own, and with faults in them."""

import re
from pathlib import Path

import pytest

from hcng_sim import InputError, Recording, Simulation, load_case
from scenarios.checks.targets import Targets
from scenarios.loading import build_case, find_case
from scenarios.schema.script import EVENT_KINDS
from scenarios.toml_files import read_toml

PAGE = (Path(__file__).parents[3] / "docs/events.md").read_text(encoding="utf-8")
LEAK = '\n[[events]]\nkind = "leak"\ntarget = "node/town"\nstart_s = 600\nflow_kg_s = 2\n'


def test_the_pages_example_loads_and_needs_no_new_plan(tmp_path):
    (path := tmp_path / "noon.toml").write_text(re.search(r"```toml\n(.*?)```", PAGE, re.DOTALL)[1])
    case = load_case("demo", events=path)
    assert (len(case.events), len(case.sensors)) == (3, 1)
    assert case.fingerprint == load_case("demo").fingerprint
    assert [kind for kind in EVENT_KINDS if f"| `{kind}` |" not in PAGE] == []


def test_a_run_adds_the_files_events_to_the_cases_and_stores_both(cli, pipeline):
    pipeline.write_text(pipeline.read_text() + LEAK)
    Path("more.toml").write_text("format = 1" + LEAK)
    assert cli("check", pipeline, "--events", "more.toml", "--json").summary["events"] == 2
    assert cli("run", pipeline, "--events", "more.toml", "--controller", "none", "-o", "day", "--json").summary
    recording = Recording.open("day")
    assert recording.frames[[10, 11], recording.info.channels.place("leak/town/flow_kg_s")] == pytest.approx([0, 4])
    assert load_case("day/run-case.toml").events == load_case(pipeline, "more.toml").events


def test_the_faults_of_both_files_come_together(cli, pipeline):
    pipeline.write_text(pipeline.read_text().replace("hvf_max = 0.2", "hvf_max = 20"))
    sensor = '[[sensors]]\ntarget = "node/town/hfv"\ndropout_fraction = 5\n'
    Path("more.toml").write_text(LEAK.replace("node/town", "node/twon").replace("start_s", "start") + sensor)
    status, _, err = cli("check", pipeline, "--events", "more.toml")
    assert status == 2
    assert "has 6 faults" in err
    for hint in ("0.2?", "format = 1", "'start_s'?", "0.05?", "'node/town'?", "'node/town/hvf'?", "in more.toml"):
        assert hint in err


@pytest.mark.parametrize(("text", "remedy"), [(None, "cannot be read"), ("format = 2", "upgrade"), ("[[e", "TOML")])
def test_an_unusable_file_is_refused(pipeline, tmp_path, text, remedy):
    path = tmp_path / "more.toml"
    if text:
        path.write_text(text)
    with pytest.raises(InputError, match=rf"more\.toml.*{remedy}"):
        load_case(pipeline, events=path)


def test_each_slip_gets_its_remedy():
    slips = [
        ({"kind": "cloudfront"}, "did you mean 'cloud_front'"),
        ({"kind": "cloud_front", "fraction": 60}, "did you mean 0.6"),
        ({"kind": "trip"}, "target: is missing"),
        ({"kind": "trip", "target": "ccgt"}, "did you mean 'unit/ccgt'"),
        ({"kind": "trip", "target": "line/3-0"}, "did you mean 'branch/0-3'"),
        ({"kind": "stuck_actuator", "target": "unit/steam/power_mw"}, "balances the grid"),
        ({"kind": "trip", "target": "source/field"}, "supply_loss"),
        ({"kind": "trip", "target": "unit/ccgt", "ramp_s": 5}, "ramp_s: means nothing to a trip"),
        ({"kind": "trip", "target": "unit/ccgt", "end_s": 60}, "not after start_s"),
        ({"kind": "trip", "target": ["unit/ccgt"]}, "expected text"),
        ({"kind": "load_surge", "target": "grid", "factor": 2}, "did you mean 'system/grid'"),
        ({"kind": "leak", "target": "node/hub"}, "flow_kg_s: is missing"),
        ({"kind": "stuck_actuator", "target": "source/import/flow_kg_s"}, "no set-point is named"),
        ({"kind": "stuck_sensor", "target": "node/*/bar"}, "no measured channel is named"),
    ]
    with pytest.raises(InputError) as refusal:
        build_case(read_toml(find_case("demo")) | {"events": [{"start_s": 60, **slip} for slip, _ in slips]})
    faults = str(refusal.value).splitlines()[1:]
    for number, (_, remedy) in enumerate(slips, 1):
        (fault,) = (line for line in faults if f"events[entry {number}]" in line)
        assert remedy in fault


def test_targets_are_the_plants_own_channels_and_setpoints():
    raw = read_toml(find_case("demo"))
    raw["grid"]["generators"], raw["units"][0]["balancing"] = "keep", False
    for table, law in {"regulators": {"outlet_bar": 45}, "valves": {}, "resistors": {"loss_bar": 1}}.items():
        raw["gas"]["nodes"].append({"name": table})
        raw["gas"][table] = [{"name": "x", "from": "hub", "to": table, **law}]
    simulation, targets = Simulation(case := build_case(raw)), Targets.of_case(case)
    balancing = {f"unit/{unit.name}/power_mw" for unit in case.units if unit.balancing}
    assert set(targets.find("stuck_actuator", "*")) == set(simulation.setpoint_names) - balancing
    measured, channels = set(targets.find("stuck_sensor", "*")), simulation.info.channels
    assert measured <= set(channels.names)
    whole = ("bus", "branch", "node", "pipe", "compressor", "regulator", "valve", "resistor", "source")
    assert {c.name for c in channels if c.kind in whole and not c.quantity.startswith("commanded_")} <= measured
