"""Pipes in time, against GasTranSim.jl and the closed form of a pressure wave."""

import json
from math import pi, sqrt

import numpy as np
import pytest


def gastransim_case(build, folder, step_s):
    """The one-pipe case in `folder`, from GasTranSim's own input files."""
    network, boundary, params = (json.loads((folder / f"{n}.json").read_text()) for n in ("network", "bc", "params"))
    pipe, params = network["pipes"]["1"], params["simulation_params"]
    inlet, outlet = boundary["boundary_pslack"]["1"], boundary["boundary_nonslack_flow"]["2"]
    return build.gas(
        hours=params["Final time"] / 3600,
        step_s=step_s,
        temperature_k=params["Temperature (K):"],
        relative_density=params["Gas specific gravity (G):"],
        pipes=[build.pipe("1", "2", pipe["length"] / 1e3, pipe["diameter"] * 1e3, friction=pipe["friction_factor"])],
        sources=[build.at("1", pressure_bar={"time_s": inlet["time"], "value": [p / 1e5 for p in inlet["value"]]})],
        loads=[build.at("2", flow_kg_s={"time_s": outlet["time"], "value": outlet["value"]})],
    )


def test_yamal_outlet_pressure_follows_gastransim_all_day(drive, build, reference_data, published):
    folder = reference_data / "ref_gastransim_transient/yamal_2026"
    run = drive(gastransim_case(build, folder, step_s=60)).assert_sound()
    expected_bar, hours = np.loadtxt(folder / "outlet_pressure.csv", delimiter=",", skiprows=1).T
    assert np.ptp(hours) > 23.9
    error_bar = np.interp(hours * 3600, run.time_s, run["node/2/pressure_bar"]) - expected_bar
    published("Yamal pipe: outlet pressure over a day", np.abs(error_bar).max(), 0.05)


def fast_pipe_error_bar(drive, build, reference_data, stub_km=None):
    """The RMS error at the outlet. The load jumps within one step, and two snapshots fall at the ends of such steps.

    GasTranSim keeps its flows at the middle of each step, so there it has drawn half of the jump. The plant holds the
    value that it is given over the whole step, so it is given the same mid-step values.
    """
    folder = reference_data / "ref_gastransim_transient/pipe_fast"
    snapshots = {round(s["time"]): s for s in (json.loads(path.read_text()) for path in folder.glob("output/*.json"))}
    assert len(snapshots) == 60
    raw = gastransim_case(build, folder, step_s=1)
    gas = raw["gas"]
    if stub_km:
        gas["nodes"].append({"name": "stub"})
        gas["pipes"].append(build.pipe("2", "stub", stub_km, gas["pipes"][0]["diameter_mm"]))
    load = gas["loads"][0]["flow_kg_s"]
    run = drive(raw, {"load/2/flow_kg_s": lambda t: np.interp(t - 0.5, load["time_s"], load["value"])}).assert_sound()
    drawn_kg_s = [shot["initial_pipe_flow"]["1"]["value"][-1] for shot in snapshots.values()]
    assert run["load/2/flow_kg_s"][list(snapshots)] == pytest.approx(drawn_kg_s, abs=0.01)
    expected_bar = [shot["initial_nodal_pressure"]["2"] / 1e5 for shot in snapshots.values()]
    return sqrt(np.mean((run["node/2/pressure_bar"][list(snapshots)] - expected_bar) ** 2))


def test_fast_pipe_outlet_pressure_follows_gastransim(drive, build, reference_data, published):
    published("Fast pipe: outlet pressure, RMS", fast_pipe_error_bar(drive, build, reference_data), 0.35)


def test_fast_pipe_differs_mostly_by_half_a_cell_of_storage(drive, build, reference_data, published):
    """The reference's step of 1 s and Courant number of 0.9 imply cells of 0.38 km."""
    error_bar = fast_pipe_error_bar(drive, build, reference_data, stub_km=0.19)
    published("Fast pipe: the same, with a stub at the outlet", error_bar, 0.35)


def wave_errors_percent(drive, build, inertia):
    """A load starts at the end of a smooth pipe at rest. Returns the errors in the wave's height and travel time.

    The pressure there falls by c Δṁ / A until the echo returns. After L / c the wave reaches the inlet, whose held
    pressure reflects it, so that the inflow jumps from 0 to 2 Δṁ.
    """
    length_m, area_m2, flow_kg_s = 40e3, pi / 4, 10.0
    sound_m_s = sqrt(8.314462618 * 288.15 / (0.6 * 28.96e-3))
    raw = build.gas(
        hours=0.05,
        step_s=1,
        inertia=inertia,
        pipes=[build.pipe("a", "b", length_m / 1e3, 1000.0, friction=0.001)],
        sources=[build.at("a", pressure_bar=60.0)],
        loads=[build.at("b", flow_kg_s=build.steps(0.0, 0, flow_kg_s))],
    )
    run = drive(raw).assert_sound()
    travel_s = length_m / sound_m_s
    drop_pa = 1e5 * (60 - run["node/b/pressure_bar"][(run.time_s > 0.1 * travel_s) & (run.time_s < travel_s)])
    inflow_kg_s = run["source/a/flow_kg_s"]
    k = np.argmax(inflow_kg_s >= 0.99 * flow_kg_s) + 1  # without inertia the inflow only tends to Δṁ
    arrival_s = np.interp(flow_kg_s, inflow_kg_s[k - 2 : k + 1], run.time_s[k - 2 : k + 1])
    return 100 * np.abs(drop_pa / (sound_m_s * flow_kg_s / area_m2) - 1).max(), 100 * abs(arrival_s / travel_s - 1)


def test_inertia_gives_a_wave_of_the_closed_form(drive, build, published):
    height, travel = wave_errors_percent(drive, build, inertia=True)
    published("Flow step: height of the pressure wave", height, 5)
    published("Flow step: travel time of the wave", travel, 5)


def test_without_inertia_the_wave_is_missed(drive, build):
    assert wave_errors_percent(drive, build, inertia=False) == pytest.approx((100, 100), abs=10)
