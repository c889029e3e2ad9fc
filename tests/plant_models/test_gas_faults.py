"""Gas networks of the kinds that break other simulators."""

import numpy as np
import pytest

from hcng_base.errors import InputError


def test_a_dead_end_whose_load_stops_keeps_its_pressure_and_blend(drive, build):
    raw = build.gas(
        hours=3.0,
        pipes=[build.pipe("a", "hub"), build.pipe("hub", "end")],
        sources=[build.at("a", pressure_bar=60.0, hvf=build.steps(0.1, 3600, 0.0))],
        loads=[build.at("hub", flow_kg_s=30.0), build.at("end", flow_kg_s=build.steps(10.0, 3600, 0.0, 7200, 10.0))],
    )
    run = drive(raw).assert_sound()
    assert run["node/end/hvf"][:121] == pytest.approx(0.1)
    assert run["node/end/pressure_bar"][120] == pytest.approx(run["node/hub/pressure_bar"][120], abs=0.01)


@pytest.mark.parametrize("compressibility", [1.0, "gerg2008"])
def test_ten_times_a_pipes_capacity_is_unserved_and_the_network_recovers(drive, build, compressibility):
    """The pipe carries 159 kg/s into a vacuum."""
    raw = build.gas(
        hours=4.0,
        compressibility=compressibility,
        pipes=[build.pipe("a", "b")],
        sources=[build.at("a", pressure_bar=60.0)],
        loads=[build.at("b", flow_kg_s=build.steps(40.0, 1800, 1600.0, 5400, 40.0))],
    )
    run = drive(raw).assert_sound()
    unserved_mw = run["load/b/unserved_mw"]
    assert (unserved_mw[31:91] > 0).all()
    assert run["load/b/flow_kg_s"][90] == pytest.approx(159.0, rel=0.06)  # the real gas is denser
    assert (run["load/b/power_mw"] + unserved_mw)[31:91] == pytest.approx(1600 * 52)
    assert run["system/plant/unserved_gas_mw"] == pytest.approx(unserved_mw)
    assert not unserved_mw[92:].any()
    assert run["node/b/pressure_bar"][-1] == pytest.approx(run["node/b/pressure_bar"][0], abs=1e-4)


def test_swapping_a_pipes_ends_changes_only_signs(drive, build):
    def run(*ends):
        raw = build.gas(
            hours=4.0,
            compressibility="gerg2008",
            nodes={"a": {}, "b": {"elevation_m": 200.0}},
            pipes=[build.pipe(*ends, name="p")],
            sources=[build.at("a", pressure_bar=60.0, hvf=build.steps(0.0, 600, 0.2))],
            loads=[build.at("b", power_mw=build.steps(2000.0, 3000, 3000.0))],
        )
        return drive(raw).assert_sound()

    along, against = run("a", "b"), run("b", "a")
    for channel in ("node/b/pressure_bar", "node/b/hvf", "source/a/flow_kg_s"):
        assert against[channel] == pytest.approx(along[channel], abs=1e-6)
    assert against["pipe/p/inflow_kg_s"] == pytest.approx(-along["pipe/p/outflow_kg_s"])
    assert against["pipe/p/outflow_kg_s"] == pytest.approx(-along["pipe/p/inflow_kg_s"])
    assert against["pipe/p/linepack_kg"] == pytest.approx(along["pipe/p/linepack_kg"])


def test_hydrogen_follows_a_flow_that_reverses(drive, build):
    raw = build.gas(
        hours=8.0,
        pipes=[build.pipe("a", "mid", 10.0), build.pipe("mid", "b", 10.0)],
        sources=[build.at("a", pressure_bar=50.0), build.at("b", flow_kg_s=build.steps(0.0, 3600, 40.0), hvf=0.3)],
        loads=[build.at("a", flow_kg_s=50.0), build.at("b", flow_kg_s=15.0)],
    )
    run = drive(raw).assert_sound()
    assert run["pipe/a-mid/inflow_kg_s"][[0, -1]] == pytest.approx([15.0, -25.0])
    assert run["node/mid/hvf"][:70] == pytest.approx(0.0, abs=1e-9)
    assert run["node/mid/hvf"][-1] == pytest.approx(0.3)
    assert 0 < run["node/a/hvf"][-1] < 0.3


def test_a_pulse_into_a_y_junction_reaches_both_legs_late_and_whole(drive, build):
    raw = build.gas(
        hours=8.0,
        pipes=[build.pipe("a", "y", 10.0), build.pipe("y", "near", 10.0), build.pipe("y", "far", 20.0)],
        sources=[build.at("a", pressure_bar=50.0, hvf=build.steps(0.0, 600, 0.1, 2400, 0.0))],
        loads=[build.at("near", flow_kg_s=25.0), build.at("far", flow_kg_s=15.0)],
    )
    run = drive(raw).assert_sound()
    trunk_s = run["pipe/a-y/linepack_kg"][0] / 40
    for leg, flow_kg_s in (("near", 25), ("far", 15)):
        hvf = run[f"node/{leg}/hvf"]
        transit_s = trunk_s + run[f"pipe/y-{leg}/linepack_kg"][0] / flow_kg_s
        assert run.time_s[np.argmax(hvf > 0.05)] - 600 == pytest.approx(transit_s, rel=0.03)
        assert hvf.max() == pytest.approx(0.1, rel=1e-6)
    assert run["gas/hydrogen/withdrawn_kg"][-1] == pytest.approx(run["gas/hydrogen/supplied_kg"][-1], rel=1e-9)


@pytest.mark.parametrize("control", [{"ratio": 1.3}, {"outlet_bar": 65.0}])
def test_identical_compressors_in_parallel_split_the_flow_evenly(drive, build, control):
    raw = build.gas(
        compressors=[build.link("a", "b", name=name, **control) for name in "xy"],
        pipes=[build.pipe("b", "town")],
        sources=[build.at("a", pressure_bar=50.0)],
        loads=[build.at("town", flow_kg_s=build.steps(40.0, 600, 60.0))],
    )
    run = drive(raw).assert_sound()
    assert run["compressor/x/flow_kg_s"] == pytest.approx(run["compressor/y/flow_kg_s"])
    assert run["compressor/x/flow_kg_s"][[0, -1]] == pytest.approx([20.0, 30.0], rel=1e-3)


def test_one_node_and_no_pipe_runs(drive, build):
    raw = build.gas(sources=[build.at("a", pressure_bar=50.0, hvf=0.1)], loads=[build.at("a", flow_kg_s=5.0)])
    run = drive(raw).assert_sound()
    assert run["source/a/flow_kg_s"] == pytest.approx(5.0)
    assert run["node/a/hvf"] == pytest.approx(0.1)


def test_a_part_with_no_source_is_refused_by_name(drive, build):
    raw = build.gas(pipes=[build.pipe("a", "b"), build.pipe("c", "d")], sources=[build.at("a", pressure_bar=50.0)])
    with pytest.raises(InputError, match="no source reaches 'c', 'd'"):
        drive(raw)


def test_a_network_that_loses_its_only_source_drains_and_refills(drive, build):
    raw = build.gas(
        hours=8.0,
        pipes=[build.pipe("a", "b")],
        sources=[build.at("a", pressure_bar=50.0)],
        loads=[build.at("b", flow_kg_s=40.0)],
    )
    run = drive(raw, {"source/a/in_service": lambda t: (t <= 600) | (t > 4 * 3600)}).assert_sound()
    assert run["source/a/flow_kg_s"][11:241] == pytest.approx(0.0)
    assert run["load/b/unserved_mw"][[20, 240, -1]] == pytest.approx([0.0, 40 * 52, 0.0], abs=1.0)


def test_a_load_in_kg_s_equals_the_same_load_in_mw(drive, build):
    def frames(key, scale):
        load = build.at("b", **{key: build.steps(40.0 * scale, 600, 70.0 * scale)})
        raw = build.gas(pipes=[build.pipe("a", "b")], sources=[build.at("a", pressure_bar=60.0)], loads=[load])
        return drive(raw).assert_sound().frames

    assert np.allclose(frames("flow_kg_s", 1), frames("power_mw", 52), rtol=1e-8, atol=1e-9)
