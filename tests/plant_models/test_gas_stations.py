"""Links that meet with no pipe between them, as they do inside real stations, and steps that find no solution."""

import numpy as np
import pytest


def fed(build, **keys):
    """A source of 60 bar at `a`, and a load of 40 kg/s at `town`."""
    defaults = {"sources": [build.at("a", pressure_bar=60.0)], "loads": [build.at("town", flow_kg_s=40.0)]}
    return build.gas(**(defaults | keys))


def test_a_loop_of_short_pipes_shares_its_flow_and_carries_the_blend(drive, build):
    raw = fed(
        build,
        valves=[build.link("a", "b"), build.link("b", "town"), build.link("town", "a")],
        sources=[build.at("a", pressure_bar=60.0, hvf=build.steps(0.0, 600, 0.2))],
    )
    run = drive(raw).assert_sound()
    assert run.every("valve", "flow_kg_s")[-1] == pytest.approx([40 / 3, 40 / 3, -80 / 3], rel=1e-3)
    assert run["node/town/hvf"][10:12] == pytest.approx([0.0, 0.2])


def test_short_pipes_that_are_shut_in_keep_their_pressure(drive, build):
    shutting = build.steps(1.0, 600, 0.0)
    raw = fed(
        build,
        pipes=[build.pipe("a", "town")],
        valves=[build.link("a", "x", open=shutting), *(build.link(*ends) for ends in ("xy", "yz", "zw", "zx"))],
    )
    assert drive(raw).assert_sound()["node/w/pressure_bar"] == pytest.approx(60.0, abs=1e-3)


def test_regulators_in_series_shut_when_the_second_is_turned_down(drive, build):
    raw = fed(
        build,
        hours=2.0,
        regulators=[
            build.link("a", "b", outlet_bar=55.0),
            build.link("b", "c", outlet_bar=build.steps(50.0, 600, 30.0)),
        ],
        pipes=[build.pipe("c", "town")],
    )
    run = drive(raw).assert_sound()
    assert run.every("regulator", "flow_kg_s")[11:15] == pytest.approx(0.0, abs=1e-6)
    assert run["node/b/pressure_bar"].max() <= 60.0
    assert run["node/c/pressure_bar"][-1] == pytest.approx(30.0, abs=1e-4)


def test_a_compressor_starts_against_a_resistor_at_rest(drive, build):
    raw = fed(
        build,
        pipes=[build.pipe("a", "town"), build.pipe("town", "x")],
        compressors=[build.link("x", "y", ratio=build.steps(1.0, 600, 1.1))],
        resistors=[build.link("y", "x", drag=100.0, diameter_mm=300.0)],
    )
    run = drive(raw).assert_sound()
    density_kg_m3 = 1e5 * run["node/y/pressure_bar"][-1] * 0.6 * 28.96e-3 / (8.314462618 * 288.15)
    loss_pa = 0.1e5 * run["node/x/pressure_bar"][-1]
    expected_kg_s = np.pi / 4 * 0.3**2 * np.sqrt(2 * density_kg_m3 * loss_pa / 100)
    assert run["resistor/y-x/flow_kg_s"][-1] == pytest.approx(expected_kg_s, rel=1e-3)


def test_two_sources_that_hold_pressures_share_a_load_by_their_pipes(drive, build):
    raw = fed(
        build,
        pipes=[build.pipe("a", "town", 20.0), build.pipe("b", "town", 80.0)],
        sources=[build.at("a", pressure_bar=60.0), build.at("b", pressure_bar=60.0)],
    )
    assert drive(raw).assert_sound().every("source", "flow_kg_s")[-1] == pytest.approx([80 / 3, 40 / 3], rel=1e-4)


def test_a_step_without_a_solution_is_flagged_and_leaves_no_trace(drive, build):
    raw = fed(build, pipes=[build.pipe("a", "town")])
    clean = drive(raw).assert_sound()
    run = drive(raw, {"load/town/flow_kg_s": lambda t: np.where(t == 300, np.nan, 40.0)})
    assert np.flatnonzero(run["system/plant/gas_failed"]).tolist() == [5]
    assert run["node/town/pressure_bar"] == pytest.approx(clean["node/town/pressure_bar"])
    assert np.isfinite(run.frames).all()
