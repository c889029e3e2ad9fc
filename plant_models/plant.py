"""The coupled plant. One step flows one way: devices, then the grid, then the gas network."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from hcng_base.arrays import Floats, Records, field, numbered, overwrite, records
from plant_models.channels import Block, Channel
from plant_models.compiled import bind, kernel
from plant_models.devices.base import Equipment, Works
from plant_models.devices.core import Devices, build_devices, device_blocks, drive_devices
from plant_models.devices.registry import kinds_in
from plant_models.gas.mesh import leak_nodes
from plant_models.gas.network import GasNetwork
from plant_models.grid.network import Grid
from plant_models.inputs import Inputs
from plant_models.layouts import condition_layout, setpoint_layout
from scenarios.schema.case import Case


class GasState(NamedTuple):
    """Where a run starts. Compositions are mole fractions: a row per node, and per equal part of each pipe."""

    pressure_bar: Floats
    node_mix: Floats
    pipe_mix: Iterable[Floats]


class Plant:
    """Write `setpoints`, `conditions` and `leaks_kg_s`, call `start` once and `step` after it, and read the `parts`."""

    def __init__(self, case: Case) -> None:
        self.setpoint_layout, self.condition_layout = setpoint_layout(case), condition_layout(case)
        self.setpoints = np.zeros(len(self.setpoint_layout.channels))
        self.conditions = np.zeros(len(self.condition_layout.channels))
        views = self.setpoint_layout.views(self.setpoints) | self.condition_layout.views(self.conditions)
        self._inputs = inputs = Inputs(*(views[name] for name in Inputs._fields))
        self._devices = devices = build_devices(case)
        self._grid = Grid(case, devices, inputs.load_scale) if case.grid else None
        self._gas = gas = GasNetwork(case)
        self._totals = records(1, "cost_per_h shortfall_mw unserved_gas_mw grid_failed gas_failed")
        self._bus_mva, self._equipment = (
            np.zeros(len(case.network.buses) if case.grid else 0, complex),
            list[Equipment](),
        )
        for kind in kinds_in(case):
            works = Works(views, devices, self._grid, gas, self._totals, self._bus_mva, [*self._equipment])
            self._equipment.append(kind(case, works))
        blocks = [
            *device_blocks(case, devices),
            *(self._grid.blocks if self._grid else []),
            *gas.blocks,
            Block("system", ["plant"], self._totals),
            *(block for part in self._equipment for block in part.blocks),
        ]
        shown, others = leak_nodes(case)
        first_leak = len(gas.mesh.draws) - len(case.gas.nodes)
        self.leak_nodes, self.leaks_kg_s = shown + others, gas.mesh.draws["setting"][first_leak:]
        leaked = [Channel("leak", node, "flow_kg_s") for node in shown]
        leaked_kg_s = [gas.out.draws["flow_kg_s"][first_leak:][: len(shown)]] if shown else []
        commanded = [Channel(kind, name, f"commanded_{what}") for kind, name, what in self.setpoint_layout.channels]
        self.channels = [channel for block in blocks for channel in block.channels] + leaked + commanded
        self.parts = [block.flat for block in blocks if block.elements] + leaked_kg_s + [self.setpoints]

        sources = case.gas.sources
        flow_range = np.array([field(sources, "flow_min_kg_s", 0.0), field(sources, "flow_max_kg_s", np.inf)])
        self._step_s = float(case.time.step_s)
        self._drive = bind(drive_devices, devices, inputs)
        self._couple = bind(_couple, devices, inputs, flow_range, gas.mesh.feeds, gas.mesh.draws, gas.mesh.links)
        served = gas.out.draws[:first_leak]  # a leak that runs dry is not unserved load
        self._settle = bind(_settle, devices, inputs, gas.out.feeds, served, self._totals)
        self._service = self.conditions[self.condition_layout.spans["compressor_on"].start :]
        self._valves = self.setpoints[self.setpoint_layout.channels.span("valve")]
        self._switched = (b"", b"")
        self._in_service = {c[:2]: i for i, c in enumerate(self.condition_layout.channels) if c[2] == "in_service"}
        unit_node = self._grid.unit_node if self._grid else devices.units["node"]  # a stopped unit has not tripped
        wiring = unit_node, devices.renewables["node"], devices.stations["node"]
        self._wired = [
            (block.kind, block.elements, nodes)
            for block, nodes in zip(device_blocks(case, devices), wiring, strict=True)
        ]

    @property
    def state(self) -> list[np.ndarray]:
        """Every array that carries something from one step to the next. Overwrite them to return to an earlier step."""
        optional = [array for part in self._equipment for array in part.state]
        return [*self._devices, *self._gas.state, *(self._grid.state if self._grid else []), *optional]

    def snapshot(self) -> dict[str, np.ndarray]:
        service, valves = (np.frombuffer(switched).copy() for switched in self._switched)
        warm = np.array(bool(self._grid and self._grid.warm))
        return {"in_service": service, "valves": valves, "grid_warm": warm, **numbered("plant", self.state)}

    def restore(self, snapshot: Mapping[str, np.ndarray]) -> None:
        """The switches come first, since the size of the grid's state depends on them."""
        self._service[:], self._valves[:] = snapshot["in_service"], snapshot["valves"]
        self.switch()
        overwrite("plant", self.state, snapshot)
        for part in self._equipment:
            part.restored()
        if self._grid:
            self._grid.warm = bool(snapshot["grid_warm"])

    def start(self, gas_state: GasState | None = None) -> None:
        """Take the devices straight to their set-points. The gas starts as given, or else in its steady state."""
        self.switch()
        grid_solved = self._lead(0.0)
        gas_solved = self._gas.start_from(*gas_state) if gas_state else self._gas.start_steady()
        self._book(0.0, grid_solved, gas_solved)

    def step(self) -> None:
        if (self._service.tobytes(), self._valves.tobytes()) != self._switched:
            self.switch()
        grid_solved = self._lead(self._step_s)
        self._book(self._step_s, grid_solved, self._gas.step())

    def _lead(self, step_s: float) -> bool:
        """All that comes before the gas network moves. Returns whether the grid was solved."""
        if self._equipment:
            self._bus_mva[:] = 0
        for part in self._equipment:
            part.command(step_s)
        self._drive(step_s)
        for part in self._equipment:
            part.drive(step_s)
        if self._grid and self._equipment:
            self._grid.inject(self._bus_mva)
        grid_solved = self._grid.step() if self._grid else True
        self._couple(step_s)
        for part in self._equipment:
            part.couple(step_s)
        return grid_solved

    def _book(self, step_s: float, grid_solved: bool, gas_solved: bool) -> None:
        self._settle(step_s, grid_solved, gas_solved)
        for part in self._equipment:
            part.book(step_s)

    def tripped(self) -> set[tuple[str, str]]:
        """The kind and name of whatever was out of service, or cut off from the grid, in the last step."""
        conditions = self.conditions.tolist()
        found = {element for element, place in self._in_service.items() if conditions[place] < 0.5}
        for kind, elements, nodes in self._wired:
            if nodes.size and min(nodes.tolist()) < 0:
                found |= {(kind, name) for name, node in zip(elements, nodes, strict=False) if node < 0}
        return found

    def switch(self) -> None:
        """Bring both networks' connections in line with the inputs."""
        inputs = self._inputs
        self._switched = (self._service.tobytes(), self._valves.tobytes())
        self._gas.switch_links(self._valves >= 0.5, inputs.compressor_on >= 0.5)
        if self._grid:
            self._grid.switch(inputs.branch_on >= 0.5, inputs.unit_on >= 0.5)


@kernel
def _couple(
    devices: Devices, inputs: Inputs, flow_range: Floats, feeds: Records, draws: Records, links: Records, step_s: float
) -> None:
    """Hand the gas network its settings, now that the grid has decided what the balancing units produce."""
    for k in range(len(inputs.source_setting)):
        feed = feeds[k]
        low, high = (0.5, 250.0) if feed.holds_pressure else (flow_range[0, k], flow_range[1, k])
        feed.setting = min(max(inputs.source_setting[k], low), high)
        feed.hvf, feed.shut = inputs.source_hvf[k], inputs.source_on[k] < 0.5
    for k in range(len(inputs.link_setting)):
        links[k].setting = inputs.link_setting[k]
    for k in range(len(inputs.demand)):
        draws[k].setting = inputs.demand[k]
    for k in range(len(devices.stations)):
        feeds[devices.stations[k].feed].setting = devices.station_out[k].inject_kg_s
    for k in range(len(devices.units)):
        unit, reading = devices.units[k], devices.unit_out[k]
        if unit.balancing:
            reading.asked_ramp_mw_min = (reading.power_mw - unit.wanted_mw) * 60 / step_s if step_s else 0.0
            unit.wanted_mw = reading.power_mw
        if unit.draw >= 0:
            draws[unit.draw].setting = min(max(unit.wanted_mw, 0.0), unit.p_max_mw) / unit.efficiency


@kernel
def _settle(
    devices: Devices,
    inputs: Inputs,
    fed: Records,
    drawn: Records,
    totals: Records,
    step_s: float,
    grid_solved: bool,
    gas_solved: bool,
) -> None:
    """Book what the gas network really took and gave, and add up the step's cost and shortfalls."""
    total = totals[0]
    total.grid_failed, total.gas_failed = not grid_solved, not gas_solved
    total.cost_per_h = total.shortfall_mw = total.unserved_gas_mw = 0.0
    for k in range(len(devices.stations)):
        station, reading = devices.stations[k], devices.station_out[k]
        reading.inject_kg_s = fed[station.feed].flow_kg_s
        made_kg_s = reading.power_mw * station.stored_kg_mj
        reading.store_kg += step_s * (made_kg_s - reading.inject_kg_s / station.discharge_efficiency)
    for k in range(len(devices.units)):
        unit, power_mw = devices.units[k], devices.unit_out[k].power_mw
        if unit.node >= 0:
            total.cost_per_h += unit.cost_per_h + (unit.cost_per_mwh + unit.cost_per_mw2h * power_mw) * power_mw
            total.shortfall_mw += max(power_mw - unit.p_max_mw, 0.0)
        if unit.draw >= 0:
            fuel = drawn[unit.draw]
            unit.fuel_share = 1 - fuel.unserved_mw / max(fuel.power_mw + fuel.unserved_mw, 1e-9)
            if unit.balancing:  # no other unit can stand in, so the power that it had no fuel for is lacking
                total.shortfall_mw += min(max(power_mw, 0.0), unit.p_max_mw) * (1 - unit.fuel_share)
    for k in range(len(devices.renewables)):
        reading = devices.renewable_out[k]
        total.cost_per_h += devices.renewables[k].curtailment_per_mwh * (reading.available_mw - reading.power_mw)
    for k in range(len(inputs.price_per_mwh)):
        total.cost_per_h += inputs.price_per_mwh[k] * fed[k].power_mw
    for draw in drawn:
        total.unserved_gas_mw += draw.unserved_mw
