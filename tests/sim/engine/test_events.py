"""Each kind of event, against a balance, a closed form or pandapower."""

import tomllib

import numpy as np
import pandapower
import pytest

from hcng_sim import Simulation, load_case, load_plan
from scenarios.loading import build_case, find_case
from scenarios.toml_files import read_toml
from sim.certification.trying import try_plan

BOOSTED = """
format = 1
name = "boosted"
time = { hours = 6, step_s = 120 }

[gas]
compressibility = 1.0
nodes = [{ name = "entry" }, { name = "head" }, { name = "town" }]
compressors = [{ name = "booster", from = "entry", to = "head", ratio = 1.2 }]
pipes = [{ name = "main", from = "head", to = "town", length_km = 20, diameter_mm = 500, friction = 0.01 }]
sources = [{ name = "supply", node = "entry", pressure_bar = 50, hvf = 0.1 }]
loads = [{ name = "demand", node = "town", flow_kg_s = 20 }]
"""
GASES = ("natural_gas", "hydrogen")


def gas(*events, **time):
    raw = tomllib.loads(BOOSTED)
    return build_case(raw | {"events": list(events), "time": raw["time"] | time})


def demo(*events, **tables):
    return build_case(read_toml(find_case("demo")) | {"events": list(events), **tables})


def play(case, plan=None, steps=None, controller=lambda seen: None, **options):
    """Each channel's course, from frame 0."""
    simulation = Simulation(case, plan, deviation="zero", **options)
    frames = [simulation.frame.vector]
    frames += [simulation.step(controller(simulation.observe())).vector for _ in range(steps or simulation.info.steps)]
    return dict(zip(simulation.info.channels.names, np.array(frames).T, strict=True)), simulation.summary()


def event(kind, target=None, start_s=120, end_s=360, **more):
    return {"kind": kind, "start_s": start_s, "end_s": end_s, **({"target": target} if target else {}), **more}


def assert_conserved(run):
    for name in GASES:
        held, supplied, withdrawn = (run[f"gas/{name}/{what}_kg"] for what in ("linepack", "supplied", "withdrawn"))
        assert held - held[0] == pytest.approx(supplied - withdrawn, abs=1e-6 * held[0])


def test_a_leak_loses_its_flow_times_its_duration_and_is_no_load():
    run, summary = play(gas(event("leak", "node/town", 600, 4200, flow_kg_s=5)))
    withdrawn_kg = sum(run[f"gas/{name}/withdrawn_kg"][-1] for name in GASES)
    assert withdrawn_kg == pytest.approx(20 * 6 * 3600 + 5 * 3600)
    assert run["leak/town/flow_kg_s"].sum() * 120 == pytest.approx(5 * 3600)
    assert run["load/demand/flow_kg_s"] == pytest.approx(20)
    assert summary["violation_rate"] == 0
    assert_conserved(run)


def test_a_leak_that_empties_the_pipe_leaves_only_the_load_unserved():
    run, _ = play(gas(event("leak", "node/town", 0, 3600, flow_kg_s=2000)))
    assert 0 < run["leak/town/flow_kg_s"][20] < 1000
    assert run["load/demand/unserved_mw"][20] > 0
    assert run["system/plant/unserved_gas_mw"] == pytest.approx(run["load/demand/unserved_mw"])
    assert_conserved(run)


def test_without_supply_the_load_lives_on_line_pack():
    run, _ = play(gas(event("supply_loss", "source/supply", 120, 1320)))
    linepack_kg = run["pipe/main/linepack_kg"]
    assert not run["source/supply/flow_kg_s"][2:12].any()
    assert linepack_kg[1] - linepack_kg[11] == pytest.approx(20 * 1200, rel=1e-5)
    assert linepack_kg[-1] == pytest.approx(linepack_kg[0], rel=1e-5)


def test_a_tripped_compressor_passes_gas_unboosted_until_it_returns():
    run, _ = play(gas(event("trip", "compressor/booster", 120, 7200)))
    assert run["node/head/pressure_bar"][[1, 60, 61, -1]] == pytest.approx([60, 50, 60, 60], abs=0.01)


def test_a_surge_steepens_the_pressure_drop_by_the_square_of_its_factor():
    run, _ = play(gas(event("load_surge", "load/*", 0, 14400, factor=2, ramp_s=480)))
    assert run["load/demand/flow_kg_s"][[0, 1, 2, 4, 120, 122, 124]] == pytest.approx([20, 25, 30, 40, 40, 30, 20])
    drop_bar2 = run["node/head/pressure_bar"] ** 2 - run["node/town/pressure_bar"] ** 2
    assert drop_bar2[120] / drop_bar2[0] == pytest.approx(4, rel=1e-4)


def test_events_count_from_the_runs_start_overlap_and_are_never_too_short(caplog):
    surges = [(130, 131, 2), (3600, 3840, 2), (3720, 3960, 1.5), (7200, 9000, 3)]
    case = gas(*(event("load_surge", "load/demand", start, end, factor=by) for start, end, by in surges), hours=1)
    flow_kg_s = play(case, days=2)[0]["load/demand/flow_kg_s"].round(6)
    assert {120 * k: flow for k, flow in enumerate(flow_kg_s) if flow != 20} == {240: 40, 3720: 40, 3840: 60, 3960: 30}
    assert "the run ends at 7200 s, before the load_surge at 7200 s" in caplog.text


@pytest.mark.parametrize(("more", "stuck_at"), [({}, 1.21), ({"value": 1.3}, 1.3)])
def test_a_stuck_actuator_leaves_both_command_and_delivery_in_the_frame(more, stuck_at):
    case = gas(event("stuck_actuator", "compressor/booster/ratio", **more))
    run, _ = play(case, steps=4, controller=lambda seen: {"compressor/booster/ratio": 1.2 + 0.01 * seen.step**2})
    assert run["compressor/booster/commanded_ratio"] == pytest.approx([1.2, 1.21, 1.24, 1.29, 1.36])
    assert run["compressor/booster/ratio"] == pytest.approx([1.2, 1.21, stuck_at, stuck_at, 1.36], abs=1e-5)


def test_a_tripped_line_gives_pandapowers_flows_without_it():
    case = demo(event("trip", "branch/0-3"))
    run, _ = play(case, steps=7)
    net = pandapower.networks.case5()
    net.gen, net.sgen = net.gen.iloc[:0], net.sgen.iloc[:0]
    net.load["scaling"] = case.grid.load_scale.at(180)
    for name, bus in (("ccgt", 0), ("peaker", 2)):
        pandapower.create_gen(net, bus, p_mw=run[f"unit/{name}/power_mw"][3])
    net.line.loc[(net.line.from_bus == 0) & (net.line.to_bus == 3), "in_service"] = False
    pandapower.runpp(net, numba=False)
    flows_mw = [run[f"branch/{line.from_bus}-{line.to_bus}/power_mw"][3] for line in net.line.itertuples()]
    assert flows_mw == pytest.approx(net.res_line.p_from_mw.to_numpy(), abs=1e-4)
    assert list(run["branch/0-3/flow_mva"] > 0) == [1, 1, 1, 0, 0, 0, 0, 1]


def test_a_tripped_unit_is_made_up_for_and_returns_at_its_ramp():
    run, _ = play(demo(event("trip", "unit/ccgt")), steps=9)
    assert run["unit/ccgt/power_mw"][3:] == pytest.approx([0, 0, 0, 0, 14, 28, 42])
    made_mw = sum(run[f"unit/{name}/power_mw"] for name in ("steam", "ccgt", "peaker"))
    assert made_mw == pytest.approx(run["system/grid/load_mw"] + run["system/grid/losses_mw"])


def test_a_tripped_electrolyser_drains_its_store():
    asked = {"station/electrolyser/power_mw": 50, "station/electrolyser/inject_kg_s": 0.49}
    run, _ = play(demo(event("trip", "station/electrolyser")), steps=7, controller=lambda seen: asked)
    assert run["station/electrolyser/power_mw"][1:] == pytest.approx([50, 50, 0, 0, 0, 0, 50])
    assert np.diff(run["station/electrolyser/store_kg"])[2:6] == pytest.approx(-60 * 0.49 / 0.98)


def test_a_grid_surge_multiplies_the_electric_load():
    surged, calm = (play(demo(*given), steps=7)[0] for given in ([event("load_surge", "system/grid", factor=1.25)], []))
    assert surged["system/grid/load_mw"] / calm["system/grid/load_mw"] == pytest.approx([1] * 3 + [1.25] * 4 + [1])


@pytest.fixture(scope="module")
def plan(plan_file):
    return load_plan(plan_file("demo"), load_case("demo"))


def answer_mw(run):
    """What the policy asks the grid's devices to add."""
    signs = {"unit": 1, "station": -1, "renewable": -1}
    return sum(signs[name.split("/")[0]] * course for name, course in run.items() if name.endswith("/response_mw"))


def test_a_cloud_front_reaches_the_error_that_the_policy_answers(plan):
    run, _ = play(demo(event("cloud_front", None, 42600, 50000, fraction=0.3, ramp_s=600)), plan, steps=720)
    assert run["renewable/pv-hill/available_mw"][720] == pytest.approx(0.7 * 488)  # the case's forecasts at noon
    assert run["system/renewables/error_mw"][[710, 720]] == pytest.approx([0, -0.3 * (488 + 375)])
    assert answer_mw(run)[720] == pytest.approx(0.3 * (488 + 375), rel=1e-4)


def test_the_policy_answers_the_measured_error_and_the_frame_keeps_the_true_one(plan):
    cloud = event("cloud_front", "renewable/pv-hill", 42600, 50000, fraction=0.3)
    run, _ = play(demo(cloud, sensors=[{"target": "system/renewables/error_mw", "delay_s": 300}]), plan, steps=720)
    error_mw = run["system/renewables/error_mw"]
    assert error_mw[711] < -100
    assert answer_mw(run)[705:] == pytest.approx(-error_mw[700:-5], rel=1e-4, abs=1e-6)


@pytest.mark.slow
def test_certification_ignores_events_and_sensors(plan):
    case = demo(event("supply_loss", "source/*", 0, 86400), sensors=[{"target": "system/*", "noise_sigma": 500}])
    assert try_plan(case, plan).broken == []
