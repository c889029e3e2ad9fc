"""Pressures and flows in pipes, against closed forms."""

from math import exp, pi, sqrt

import numpy as np
import pytest

from plant_models.state import GasState

RT_J_KG = 8.314462618 * 288.15 / (0.6 * 28.96e-3)  # of the builder's ideal gas
AREA_M2 = pi / 4 * 0.5**2  # of the builder's pipe


def outlet_bar(inlet_bar, flow_kg_s, length_m=20e3, friction=0.01):
    """Steady isothermal flow: p_in² - p_out² = f L R T m² / (D A²)."""
    return sqrt((inlet_bar * 1e5) ** 2 - friction * length_m * RT_J_KG * flow_kg_s**2 / (0.5 * AREA_M2**2)) / 1e5


def one_pipe(build, flow_kg_s, pipe=None, **keys):
    sources, loads = [build.at("a", pressure_bar=60.0)], [build.at("b", flow_kg_s=flow_kg_s)]
    return build.gas(pipes=[pipe or build.pipe("a", "b")], sources=sources, loads=loads, **keys)


def test_a_steady_pipe_has_the_closed_form_pressure_and_line_pack(drive, build):
    run = drive(one_pipe(build, 70.0)).assert_sound()
    high, low = 60.0, outlet_bar(60.0, 70.0)
    mean_pa = 1e5 * 2 / 3 * (high**3 - low**3) / (high**2 - low**2)
    assert run["node/b/pressure_bar"] == pytest.approx(low, abs=1e-3)
    assert run["pipe/a-b/linepack_kg"] == pytest.approx(AREA_M2 * 20e3 * mean_pa / RT_J_KG, rel=1e-4)
    assert run["source/a/flow_kg_s"] == pytest.approx(70.0)


def test_roughness_gives_the_friction_of_the_moody_chart(drive, build):
    """Fully rough flow at a relative roughness of 0.001 has f = 0.0196."""
    run = drive(one_pipe(build, 40.0, build.link("a", "b", length_km=20.0, diameter_mm=500.0, roughness_mm=0.5)))
    assert run["node/b/pressure_bar"] == pytest.approx(outlet_bar(60.0, 40.0, friction=0.0196), abs=0.01)


def test_gas_at_rest_follows_the_barometric_formula(drive, build):
    run = drive(one_pipe(build, 0.0, nodes={"b": {"elevation_m": 1000.0}})).assert_sound()
    assert run["node/b/pressure_bar"] == pytest.approx(60 * exp(-9.80665 * 1000 / RT_J_KG), abs=1e-3)


def test_parallel_pipes_share_flow_by_the_root_of_their_lengths(drive, build):
    raw = one_pipe(build, 90.0)
    raw["gas"]["pipes"].append(build.pipe("a", "b", 80.0, name="long"))
    run = drive(raw).assert_sound()
    assert run.every("pipe", "inflow_kg_s")[-1] == pytest.approx([60.0, 30.0], rel=1e-4)


def test_a_network_without_a_held_pressure_packs_its_surplus(drive, build):
    raw = build.gas(
        nodes={"a": {"initial_bar": 50.0}},
        pipes=[build.pipe("a", "b")],
        sources=[build.at("a", flow_kg_s=build.steps(20.0, 0, 25.0))],
        loads=[build.at("b", flow_kg_s=20.0)],
    )
    run = drive(raw).assert_sound()
    assert run["node/a/pressure_bar"][0] == pytest.approx(50.0, abs=1e-4)
    assert run["pipe/a-b/linepack_kg"] - run["pipe/a-b/linepack_kg"][0] == pytest.approx(5 * run.time_s)


def test_a_given_start_is_kept(drive, build):
    blend = [[0.1, 0.9]]
    start = GasState(np.array([60.0, outlet_bar(60.0, 40.0)]), np.array([[0.0, 1.0], *blend]), np.array(blend))
    run = drive(one_pipe(build, 40.0), gas_state=start).assert_sound()
    assert run["node/b/pressure_bar"][0] == pytest.approx(start.pressure_bar[1], abs=0.1)
    assert run["pipe/a-b/hvf"][0] == pytest.approx(0.1)
    assert run["node/b/hvf"][:30] == pytest.approx(0.1)
