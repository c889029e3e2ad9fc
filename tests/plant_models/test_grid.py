"""The AC power flow against `pandapower.runpp`, on networks that the tests set up apart from the plant."""

import logging
from dataclasses import replace

import numpy as np
import pandapower
import pandapower.networks
import pytest

from plant_models.grid.reference import build_model
from scenarios import loading
from scenarios.grids import GridFile
from sim.engine.simulation import Simulation

pytestmark = pytest.mark.filterwarnings("ignore:tap_dependency_table is missing")  # from pandapower's own networks


def solved(net, load_scale=1.0):
    net.load["scaling"] = load_scale
    pandapower.runpp(net, enforce_q_lims=True, numba=False, lightsim2grid=False, init="dc")
    return net


def assert_same_voltages(run, k, net):
    np.testing.assert_allclose(run.every("bus", "vm_pu")[k], net.res_bus.vm_pu, rtol=0, atol=1e-6)
    np.testing.assert_allclose(run.every("bus", "va_deg")[k], net.res_bus.va_degree, rtol=0, atol=np.degrees(1e-6))


def simulate(raw):
    simulation = Simulation(loading.build_case({"format": 1, "name": "test", **raw}))
    return [simulation.frame] + [simulation.step() for _ in range(simulation.info.steps)], simulation.summary()


@pytest.fixture
def use_network(monkeypatch, request):
    """Makes every case in the test read the given network."""
    return lambda net: monkeypatch.setattr(loading, "read_grid", lambda *_: GridFile(net, request.node.name))


def feeder():
    """Buses 10, 30, 70 and 45 in a row, and 20 on a spur, listed out of order. Generators are at 20 and 30."""
    net = pandapower.create_empty_network()
    for label in (70, 10, 20, 45, 30):
        pandapower.create_bus(net, 110.0, index=label, min_vm_pu=0.9, max_vm_pu=1.1)
    for start, end in ((10, 20), (10, 30), (30, 70), (70, 45)):
        pandapower.create_line(net, start, end, 20.0, "149-AL1/24-ST1A 110.0")
    pandapower.create_ext_grid(net, 10, vm_pu=1.02)
    pandapower.create_gen(net, 20, p_mw=15.0, vm_pu=1.03)
    pandapower.create_gen(net, 30, p_mw=25.0, vm_pu=1.01)
    for label, power_mw in ((20, 4.0), (70, 20.0), (45, 7.0)):
        pandapower.create_load(net, label, power_mw, power_mw / 4)
    return net


def test_a_voltage_command_is_held_until_the_unit_runs_out_of_reactive_power(drive, build):
    raw = build.coupled(hours=0.1, fired={"q_min_mvar": -100.0, "q_max_mvar": 300.0})
    run = drive(raw, {"unit/fired/vm_pu": lambda t: np.where(t == 120, 1.1, 1.005)}).assert_sound()
    assert run["unit/fired/reactive_mvar"][2] == pytest.approx(300.0)
    assert 1.005 < run["bus/2/vm_pu"][2] < 1.1
    assert run["bus/2/vm_pu"][[1, 3]] == pytest.approx(1.005)


def test_a_hundredfold_load_violates_for_its_minute_and_leaves_no_trace(build):
    frames, summary = simulate(build.grid("case14", load_scale=build.steps(1.0, 240, 100.0, 300, 1.1)))
    assert [frame["system/plant/shortfall_mw"] > 0 for frame in frames] == [k == 5 for k in range(11)]
    assert frames[5]["system/plant/shortfall_mw"] + frames[5]["system/grid/load_mw"] == pytest.approx(100 * 259)
    assert summary["violating_steps_by_kind"]["unserved"] == 1
    net = solved(pandapower.networks.case14(), 1.1)
    assert [frames[6][f"bus/{name}/vm_pu"] for name in net.bus.name] == pytest.approx(list(net.res_bus.vm_pu), abs=1e-8)


def test_a_grid_with_no_solution_at_the_start_recovers(drive, build):
    run = drive(build.grid("case9", load_scale=build.steps(100.0, 60, 1.0)))
    assert (run["system/plant/shortfall_mw"][:3] > 0).tolist() == [True, True, False]
    assert_same_voltages(run, 2, solved(pandapower.networks.case9()))


def test_a_meshed_line_trips_and_returns(drive, build):
    run = drive(build.grid("case14"), {"branch/2-4/in_service": lambda t: t != 120}).assert_sound()
    net = pandapower.networks.case14()
    assert_same_voltages(run, 3, solved(net))
    net.line.loc[(net.line.from_bus == 1) & (net.line.to_bus == 3), "in_service"] = False
    assert_same_voltages(run, 2, solved(net))
    assert run["branch/2-4/flow_mva"][2] == 0


def test_a_radial_trip_counts_lost_load_and_its_dead_buses_violate(build, use_network):
    use_network(feeder())
    trip = {"name": "30-70", "in_service": build.steps(1.0, 120, 0.0, 300, 1.0)}
    frames, summary = simulate(build.grid("feeder", branches=[trip]))
    assert [frame["system/grid/lost_load_mw"] for frame in frames] == [27.0 * (3 <= k <= 5) for k in range(11)]
    assert np.isnan(frames[3]["bus/45/vm_pu"])
    assert summary["unserved_power_mwh"] == pytest.approx(27 * 3 / 60)
    assert [summary["violating_steps_by_kind"][kind] for kind in ("unserved", "voltage", "solver")] == [3, 3, 0]


def test_results_stay_with_their_buses_despite_gaps_and_a_dead_generator_bus(drive, build, use_network, caplog):
    def network():
        net = feeder()
        net.bus.loc[20, "in_service"] = False
        return net

    use_network(network())
    run, net = drive(build.grid("feeder")), solved(network())
    for label in net.bus.index:
        assert run[f"bus/{label}/vm_pu"][-1] == pytest.approx(net.res_bus.vm_pu[label], abs=1e-6, nan_ok=True)
    assert run.every("unit", "power_mw")[-1] == pytest.approx([net.res_ext_grid.p_mw[0], 0.0, 25.0], abs=1e-4)
    assert run["system/grid/lost_load_mw"] == pytest.approx(4.0)
    assert "Using pandapower" not in caplog.text


def test_a_grid_that_the_fast_solver_gets_wrong_is_left_to_pandapower(drive, build, use_network, caplog, monkeypatch):
    """The plant is made to overlook that these loads follow the voltage."""

    def network():
        net = feeder()
        net.load["const_z_p_percent"] = 100.0
        return net

    def blind(*arguments):
        model = build_model(*arguments)
        return replace(model, load_by_impedance_mva=0 * model.load_mva)

    use_network(network())
    monkeypatch.setattr("plant_models.grid.network._models", {})
    monkeypatch.setattr("plant_models.grid.network.build_model", blind)
    with caplog.at_level(logging.WARNING):
        run = drive(build.grid("feeder", minutes=2, load_scale=build.steps(1.0, 60, 1.5))).assert_sound()
    assert caplog.text.count("Using pandapower") == 1
    assert_same_voltages(run, 2, solved(network(), 1.5))


@pytest.mark.parametrize("percent", [{"z_p": 100.0}, {"z_p": 30.0, "i_p": 40.0, "z_q": 80.0, "i_q": 10.0}])
def test_loads_follow_the_voltage_as_in_pandapower(drive, build, use_network, caplog, percent):
    def network():
        net = pandapower.networks.case33bw()
        for part, value in percent.items():
            net.load[f"const_{part}_percent"] = value
        return net

    use_network(network())
    run, net = drive(build.grid("feeder", minutes=1, load_scale=1.5)).assert_sound(), solved(network(), 1.5)
    assert_same_voltages(run, 1, net)
    assert run["system/grid/load_mw"][1] == pytest.approx(net.res_load.p_mw.sum(), abs=1e-6)
    assert run["system/grid/losses_mw"][1] == pytest.approx(net.res_line.pl_mw.sum(), abs=1e-6)
    assert "Using pandapower" not in caplog.text


@pytest.mark.parametrize("reactive_limits", [True, False])
def test_a_controllable_static_generator_follows_commands_and_holds_no_voltage(
    drive, build, use_network, caplog, reactive_limits
):
    def network(power_mw):
        net = feeder()
        pandapower.create_sgen(net, 45, power_mw, q_mvar=2.0, controllable=True, min_p_mw=0.0, max_p_mw=12.0)
        return net

    use_network(network(5.0))
    run = drive(build.grid("feeder", reactive_limits=reactive_limits), {"unit/sgen0/power_mw": lambda t: 5 + t / 60})
    assert_same_voltages(run.assert_sound(), 0, solved(network(5.0)))
    assert_same_voltages(run, 10, solved(network(12.0)))
    assert run["unit/sgen0/reactive_mvar"] == pytest.approx(2.0, abs=1e-4)
    assert "Using pandapower" not in caplog.text
