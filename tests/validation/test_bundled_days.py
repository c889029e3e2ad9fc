"""A whole day on each bundled case, with random forecast errors and stations that cycle."""

import copy

import numpy as np
import pandapower
import pytest

from scenarios.loading import load_case
from sim.engine.simulation import Simulation

pytestmark = pytest.mark.filterwarnings("ignore:tap_dependency_table is missing")  # from pandapower's own networks


class Day:
    def __init__(self, name):
        self.case = case = load_case(name)
        simulation = Simulation(case, seed=1)
        self.frames = [simulation.frame]
        while not simulation.done:
            hours, commands = (simulation.frame.time_s + 60) / 3600, {}
            for k, station in enumerate(case.stations):
                commands[f"station/{station.name}/power_mw"] = station.p_max_mw * (0.5 + 0.5 * np.sin(hours / 2 + k))
                commands[f"station/{station.name}/inject_kg_s"] = station.inject_max_kg_s * max(np.sin(hours + k), 0)
            self.frames.append(simulation.step(commands))
        self._channels, self._table = simulation.info.channels, np.array([frame.vector for frame in self.frames])

    def __getitem__(self, name):
        return self._table[:, self._channels.place(name)]

    def total(self, kind, quantity):
        return self._table[:, self._channels.where(kind, quantity)].sum(axis=1)


@pytest.fixture(scope="module", params=["demo", "belgium118", "newengland39"])
def day(request):
    return Day(request.param)


def test_every_step_converges(day):
    assert len(day.frames) == 1441
    assert not day["system/plant/gas_failed"].any()
    assert not day["system/plant/grid_failed"].any()


@pytest.mark.parametrize("gas", ["natural_gas", "hydrogen"])
def test_each_gas_is_conserved(day, gas, published):
    supplied, withdrawn, held = (day[f"gas/{gas}/{quantity}_kg"] for quantity in ("supplied", "withdrawn", "linepack"))
    assert withdrawn[-1] > 1000
    lost_kg = np.abs(supplied - withdrawn - (held - held[0])).max()
    published("Bundled cases: each gas over a day", lost_kg / supplied[-1], 1e-6)


def test_the_books_agree_with_the_elements_own_readings(day):
    assert day["gas/hydrogen/supplied_kg"][-1] == pytest.approx(60 * day.total("station", "inject_kg_s")[1:].sum())
    net_kg = 60 * (day.total("pipe", "inflow_kg_s") - day.total("pipe", "outflow_kg_s"))[1:].sum()
    held_kg = day.total("gas", "linepack_kg")
    assert net_kg == pytest.approx(held_kg[-1] - held_kg[0], abs=1e-6 * day["gas/natural_gas/supplied_kg"][-1])


def network_at(case, frame):
    """The case's network with the frame's injections, set up through pandapower's public functions alone."""
    net, buses = copy.deepcopy(case.network.net), case.network.buses
    angles_deg = dict(zip(net.ext_grid.bus, net.ext_grid.va_degree, strict=True))
    for table in ("gen", "ext_grid", "sgen"):
        net[table] = net[table].iloc[:0]
    served_share = frame["system/grid/load_mw"] / (frame["system/grid/load_mw"] + frame["system/plant/shortfall_mw"])
    net.load["scaling"] *= case.grid.load_scale.at(frame.time_s) * served_share
    for unit in case.units:
        bus, vm_pu = buses[unit.bus], frame[f"unit/{unit.name}/commanded_vm_pu"]
        if unit.balancing:
            pandapower.create_ext_grid(net, bus, vm_pu, angles_deg.get(bus, 0.0))
        elif frame[f"unit/{unit.name}/power_mw"] or frame[f"unit/{unit.name}/reactive_mvar"]:  # it runs
            limits = {"min_q_mvar": unit.q_min_mvar, "max_q_mvar": unit.q_max_mvar}
            given = {key: mvar for key, mvar in limits.items() if mvar is not None}
            pandapower.create_gen(net, bus, frame[f"unit/{unit.name}/power_mw"], vm_pu, **given)
    for site in case.renewables:
        pandapower.create_sgen(net, buses[site.bus], frame[f"renewable/{site.name}/power_mw"])
    for station in case.stations:
        pandapower.create_load(net, buses[station.bus], frame[f"station/{station.name}/power_mw"])
    return net


def test_sampled_steps_match_pandapower(day, published):
    errors_pu = []
    for frame in day.frames[::180]:
        net = network_at(day.case, frame)
        pandapower.runpp(net, enforce_q_lims=day.case.grid.reactive_limits, numba=False, lightsim2grid=False)
        expected = net.res_bus.vm_pu * np.exp(1j * np.radians(net.res_bus.va_degree))
        for name, label in day.case.network.buses.items():
            voltage_pu = frame[f"bus/{name}/vm_pu"] * np.exp(1j * np.radians(frame[f"bus/{name}/va_deg"]))
            errors_pu.append(abs(voltage_pu - expected[label]))
    published("Bundled cases: voltages at nine steps of that day", np.max(errors_pu), 1e-6)
