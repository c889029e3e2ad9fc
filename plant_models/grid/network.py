"""The AC grid: switching it, solving it, and reading it."""

import logging
from math import atan2, degrees, sqrt
from typing import NamedTuple

import numpy as np

from hcng_base.arrays import Complexes, Flags, Floats, Ints, Records, field, records
from plant_models.channels import Block, names
from plant_models.compiled import bind, kernel
from plant_models.grid.newton import PQ, PV, SLACK, NewtonSolver, build_solver, find_mismatch, solve_power_flow
from plant_models.grid.reference import GridModel, build_model
from plant_models.grid.terminals import Terminals
from scenarios.schema.case import Case
from scenarios.schema.devices.units import UNIT
from scenarios.schema.grid import BRANCH, BUS, WHOLE_GRID
from scenarios.schema.profile import sample

log = logging.getLogger(__name__)
_AGREEMENT_PU = 1e-6
_KEPT_MODELS = 16
_models: dict[tuple[str, bytes, bytes], GridModel] = {}
_fast_path_agrees: dict[GridModel, bool] = {}


def grid_model(case: Case, branch_on: Flags, unit_on: Flags) -> GridModel:
    """The matrices for one switching state. Recent ones are kept, since building one takes as long as a whole day."""
    key = (case.fingerprint, branch_on.tobytes(), unit_on.tobytes())
    if key not in _models:
        if len(_models) >= _KEPT_MODELS:
            _fast_path_agrees.pop(_models.pop(next(iter(_models))), None)
        _models[key] = build_model(case, branch_on, unit_on)
    return _models[key]


def branches_in_service(case: Case, time_s: Floats) -> Floats:
    """By the case's own settings: a row per branch."""
    assert case.grid
    given = {branch.name: branch.in_service for branch in case.grid.branches}
    return sample((given.get(branch.name) for branch in case.network.branches), time_s, default=1.0)


class _Tables(NamedTuple):
    base_mva: float
    load_mva: Complexes
    fixed_mva: Complexes
    lost_load_mw: float
    bus_node: Ints
    branch_nodes: Ints
    y_ends: Complexes
    load_scale: Floats
    buses: Records
    branches: Records
    totals: Records
    units: Records
    unit_readings: Records
    injections: Records
    injection_node: Ints
    injection_values: Floats


class PowerGrid:
    """Call `switch` before the first `step`, and whenever a branch or a unit has tripped or returned."""

    def __init__(self, case: Case, terminals: Terminals, load_scale: Floats) -> None:
        assert case.grid
        self._case = case
        self._terminals = terminals
        self._load_scale = load_scale
        self._reactive_limits = case.grid.reactive_limits
        self._running = np.ones(len(case.units), bool)
        self._added_mva = np.zeros(len(case.network.buses), complex)
        self._shunt_mvar = np.zeros(len(case.network.buses))
        self._warm = np.array(False)  # the next step starts from the last solution, which has agreed with pandapower
        self._buses = records(len(case.network.buses), BUS.quantities)
        self._branches = records(len(case.network.branches), BRANCH.quantities)
        self.totals = records(1, WHOLE_GRID.quantities)
        self.blocks = [
            Block("bus", list(case.network.buses), self._buses),
            Block("branch", names(case.network.branches), self._branches),
            Block("system", ["grid"], self.totals),
        ]

    def state(self) -> dict[str, np.ndarray]:
        """Views of what the solver keeps. The grid itself has no memory."""
        return {
            "solver/grid_voltages": self._solver.v,
            "solver/grid_node_kinds": self._solver.kinds,
            "solver/grid_jacobians": self._solver.jacobians,
            "solver/grid_losses_mw": self.totals["losses_mw"],
            "solver/grid_warm": self._warm,
        }

    def restored(self) -> None:
        """The state has just been overwritten."""
        if self._warm:
            _fast_path_agrees.setdefault(self._model, True)

    def switch(self, branch_on: Flags, unit_on: Flags) -> None:
        """Take up the matrices of another switching state."""
        self._model = model = grid_model(self._case, branch_on, unit_on)
        self._solver = solver = build_solver(model.y_bus)
        self.set_shunts(self._shunt_mvar)
        terminals = self._terminals
        terminals.nodes[UNIT][:] = model.unit_node
        terminals.injection_node[:] = model.injection_node
        self.connect(self._running)
        self._tables = tables = _Tables(
            base_mva=model.base_mva,
            load_mva=model.load_mva,
            fixed_mva=model.fixed_mva.copy(),
            lost_load_mw=model.lost_load_mw,
            bus_node=model.bus_node,
            branch_nodes=model.branch_nodes,
            y_ends=model.y_ends,
            load_scale=self._load_scale,
            buses=self._buses,
            branches=self._branches,
            totals=self.totals,
            units=terminals.units,
            unit_readings=terminals.readings[UNIT],
            injections=terminals.injections,
            injection_node=terminals.injection_node,
            injection_values=terminals.values,
        )
        self._solve = bind(_solve, solver, tables, self._reactive_limits)
        self._warm[...] = False

    def connect(self, running: Flags) -> None:
        """Take the other units off the grid. No admittance changes, so the model and the last solution still serve."""
        self._running = running
        model, nodes, units = self._model, self._solver.nodes, self._terminals.units
        units["node"] = np.where(running, model.unit_node, -1)
        live = (units["node"] >= 0) & model.holds_voltage
        nodes["kind"] = PQ
        nodes["kind"][model.unit_node[live]] = PV
        nodes["kind"][model.slack_nodes] = SLACK
        for key, unlimited in (("q_min", -1e9), ("q_max", 1e9)):
            units[key], nodes[key] = field(self._case.units, f"{key}_mvar", unlimited), 0.0
            np.add.at(nodes[key], model.unit_node[live], units[key][live] / model.base_mva)

    @property
    def energised(self) -> Flags:
        """For each bus."""
        return self._model.bus_node >= 0

    @property
    def vm_pu(self) -> Floats:
        """For each bus; NaN where there is none."""
        return self._buses["vm_pu"]

    def set_shunts(self, bus_mvar: Floats) -> None:
        """What switched capacitors feed into each bus at 1 pu. The kept Jacobians serve until they prove too slow."""
        self._shunt_mvar = bus_mvar
        model, solver = self._model, self._solver
        node_mvar = np.bincount(model.bus_node[self.energised], bus_mvar[self.energised], model.size)
        own = solver.column == np.repeat(np.arange(model.size), np.diff(solver.row_start))
        solver.y[own] = model.y_bus.diagonal() + 1j * node_mvar / model.base_mva

    def inject(self, bus_mva: Complexes) -> None:
        """What equipment feeds into each bus from now on, until the next `switch`."""
        self._added_mva = bus_mva * self.energised
        self._tables.fixed_mva[:] = self._model.fixed_mva
        np.subtract.at(self._tables.fixed_mva, self._model.bus_node, self._added_mva)

    def step(self) -> bool:
        """Solve for the devices' present output. Returns whether a solution was found; if not, readings are NaN."""
        if self._warm and self._solve() >= 0:
            return True
        self._start_cold()
        found = self._solve()
        if found >= 0 and self._model not in _fast_path_agrees:
            self._compare_with_pandapower(self._solver.v[found])
        self._warm[...] = found >= 0 and _fast_path_agrees[self._model]
        if _fast_path_agrees.get(self._model):
            return found >= 0
        v = self._run_pandapower()
        if v is not None:
            find_mismatch(self._solver, v)
            _read(self._solver, self._tables, v)
        return v is not None

    def _start_cold(self) -> None:
        solver = self._solver
        _ask(solver, self._tables)
        angles = self._model.dc_angles_rad(solver.nodes["p"][:, None] * self._model.base_mva)
        solver.v[:], solver.kinds[:] = np.exp(1j * angles[:, 0]), -1

    def _run_pandapower(self) -> Complexes | None:
        unit_mw, injection_mw = self._terminals.readings[UNIT]["power_mw"], self._terminals.injected_mw
        vm_pu = self._solver.nodes["vm"][self._model.unit_node]
        self._model.feed_buses(list(self._case.network.buses.values()), self._added_mva)
        self._model.shunt_buses(list(self._case.network.buses.values()), self._shunt_mvar)
        return self._model.run_pandapower(
            self._load_scale[0], unit_mw, vm_pu, injection_mw, self._reactive_limits, self._running
        )

    def _compare_with_pandapower(self, v: Complexes) -> None:
        """If pandapower finds no solution, ours stands: it has met the equations on pandapower's own matrix."""
        expected = self._run_pandapower()
        gap_pu = 0.0 if expected is None else np.abs(v - expected).max()
        _fast_path_agrees[self._model] = gap_pu <= _AGREEMENT_PU
        if gap_pu > _AGREEMENT_PU:
            log.warning(
                "The fast power flow is %.2g pu from pandapower's on this grid (does it have voltage-dependent "
                "loads?). Using pandapower for every step, which is much slower.",
                gap_pu,
            )


@kernel
def _solve(solver: NewtonSolver, tables: _Tables, reactive_limits: bool) -> int:
    _ask(solver, tables)
    found = solve_power_flow(solver, reactive_limits)
    if found >= 0:
        _read(solver, tables, solver.v[found])
    else:
        for bus in tables.buses:
            bus.vm_pu = bus.va_deg = np.nan
        for branch in tables.branches:
            branch.power_mw = branch.flow_mva = np.nan
    return found


@kernel
def _ask(solver: NewtonSolver, tables: _Tables) -> None:
    """Sum the injections at each node. Of several units at a node, the last listed sets the voltage."""
    nodes, per_mva, scale, totals = solver.nodes, 1 / tables.base_mva, tables.load_scale[0], tables.totals[0]
    totals.load_mw, totals.lost_load_mw = 0.0, scale * tables.lost_load_mw
    for i in range(len(nodes)):
        demand_mva = scale * tables.load_mva[i] + tables.fixed_mva[i]
        nodes[i].p, nodes[i].q = -demand_mva.real * per_mva, -demand_mva.imag * per_mva
        totals.load_mw += demand_mva.real
    for k in range(len(tables.units)):
        unit = tables.units[k]
        if unit.node >= 0:
            nodes[unit.node].vm = unit.vm_pu
            nodes[unit.node].p += (not unit.balancing) * tables.unit_readings[k].power_mw * per_mva
    for k in range(len(tables.injections)):
        injection, node = tables.injections[k], tables.injection_node[k]
        if node >= 0:
            nodes[node].p += injection.sign * tables.injection_values[injection.place] * per_mva


@kernel
def _read(solver: NewtonSolver, tables: _Tables, v: Complexes) -> None:
    base_mva, y = tables.base_mva, tables.y_ends
    for b in range(len(tables.buses)):
        bus, voltage = tables.buses[b], v[tables.bus_node[b]] if tables.bus_node[b] >= 0 else complex(np.nan)
        bus.vm_pu, bus.va_deg = sqrt(voltage.real**2 + voltage.imag**2), degrees(atan2(voltage.imag, voltage.real))
    for k in range(len(tables.branches)):
        v_from, v_to = v[tables.branch_nodes[k, 0]], v[tables.branch_nodes[k, 1]]
        s_from = v_from * (y[k, 0] * v_from + y[k, 1] * v_to).conjugate()
        s_to = v_to * (y[k, 2] * v_from + y[k, 3] * v_to).conjugate()
        tables.branches[k].power_mw = base_mva * s_from.real
        tables.branches[k].flow_mva = base_mva * sqrt(max(s_from.real**2 + s_from.imag**2, s_to.real**2 + s_to.imag**2))
    tables.totals[0].losses_mw = 0.0
    for power in solver.power:
        tables.totals[0].losses_mw += base_mva * power.real
    for k in range(len(tables.units)):
        unit, reading = tables.units[k], tables.unit_readings[k]
        reading.reactive_mvar = 0.0
        if unit.node >= 0:  # units at one node sit at the same share of their reactive ranges
            node, power = solver.nodes[unit.node], solver.power[unit.node]
            weight = (unit.q_max - unit.q_min + 1e-9) / (base_mva * (node.q_max - node.q_min) + 1e-9)
            middle_mvar = (unit.q_max + unit.q_min) / 2
            reading.reactive_mvar = middle_mvar + weight * base_mva * (
                power.imag - node.q - (node.q_max + node.q_min) / 2
            )
            if unit.balancing:
                reading.power_mw = base_mva * (power.real - node.p)
