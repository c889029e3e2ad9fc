"""The AC grid: switching it, and solving it for a step."""

import logging

import numpy as np

from hcng_base.arrays import Complexes, Flags, Floats, records
from plant_models.channels import Block, names
from plant_models.compiled import bind
from plant_models.grid.balance import Balancer, Cuts
from plant_models.grid.flow import FlowTables, ask, assign_nodes, read, references_cope, solve_as_set
from plant_models.grid.newton import build_solver, find_mismatch
from plant_models.grid.reference import GridModel, build_model
from plant_models.grid.terminals import Terminals
from scenarios.schema.case import Case
from scenarios.schema.devices.units import UNIT
from scenarios.schema.grid import BRANCH, BUS, WHOLE_GRID, closable_ties

log = logging.getLogger(__name__)
_AGREEMENT_PU = 1e-6
_KEPT_MODELS = 16
_models: dict[tuple[str, frozenset[str], bytes, bytes], GridModel] = {}
_fast_path_agrees: dict[GridModel, bool] = {}


def grid_model(case: Case, branch_on: Flags, unit_on: Flags) -> GridModel:
    """The matrices for one switching state. Recent ones are kept, since building one takes as long as a whole day."""
    key = (case.fingerprint, closable_ties(case), branch_on.tobytes(), unit_on.tobytes())
    if key not in _models:
        if len(_models) >= _KEPT_MODELS:
            _fast_path_agrees.pop(_models.pop(next(iter(_models))), None)
        _models[key] = build_model(case, branch_on, unit_on)
    return _models[key]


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
        self.relief_mva = np.zeros(len(case.network.buses), complex)  # the part of `inject` that is load shed on order
        self.cuts: Cuts | None = None  # of the last step, if the references could not balance it alone
        self.references_unlimited = False  # if set, only a grid with no solution is cut
        self._references_cope = bind(references_cope, terminals.units, terminals.readings[UNIT])
        self._warm = np.array(False)  # the next step starts from the last solution, which has agreed with pandapower
        self._buses = records(len(case.network.buses), BUS.quantities)
        self.branch_readings = records(len(case.network.branches), BRANCH.quantities)
        leading = [branch for branch in case.network.branches if not branch.side]  # windings' channels are appended
        self.totals = records(1, WHOLE_GRID.quantities)
        self.blocks = [
            Block("bus", list(case.network.buses), self._buses),
            Block("branch", names(leading), self.branch_readings[: len(leading)]),
            Block("system", ["grid"], self.totals),
        ]

    def state(self) -> dict[str, np.ndarray]:
        """Views of what the solver keeps. The grid itself has no memory."""
        return {
            "solver/grid_voltages": self._solver.v,
            "solver/grid_node_kinds": self._solver.kinds,
            "solver/grid_jacobians": self._solver.jacobians,
            "solver/grid_warm": self._warm,
        }

    def restored(self) -> None:
        """The state has just been overwritten."""
        if self._warm:
            _fast_path_agrees.setdefault(self._model, True)

    def switch(self, branch_on: Flags, unit_on: Flags) -> None:
        """Take up the matrices of another switching state."""
        self._model = model = grid_model(self._case, branch_on, unit_on)
        self._solver = solver = build_solver(model.y_bus, voltage_dependent=model.voltage_dependent)
        self.set_shunts(self._shunt_mvar)
        terminals = self._terminals
        terminals.nodes[UNIT][:] = model.unit_node
        terminals.injection_node[:] = model.injection_node
        sharing = np.bincount(model.unit_node[model.reference], minlength=model.size)  # joined infeeds share equally
        terminals.units["slack_share"] = model.reference / np.maximum(sharing[model.unit_node], 1)
        self.connect(self._running)
        self._tables = tables = FlowTables(
            base_mva=model.base_mva,
            load_mva=model.load_mva - model.load_by_current_mva - model.load_by_impedance_mva,
            load_by_current_mva=model.load_by_current_mva,
            load_by_impedance_mva=model.load_by_impedance_mva,
            fixed_mva=model.fixed_mva.copy(),
            lost_load_mw=model.lost_load_mw,
            bus_node=model.bus_node,
            branch_nodes=model.branch_nodes,
            y_ends=model.y_ends,
            load_scale=self._load_scale,
            node_voltages_pu=np.zeros(model.size, complex),
            buses=self._buses,
            branches=self.branch_readings,
            totals=self.totals,
            units=terminals.units,
            unit_readings=terminals.readings[UNIT],
            injections=terminals.injections,
            injection_node=terminals.injection_node,
            injection_values=terminals.values,
        )
        self._solve = bind(solve_as_set, solver, tables, self._reactive_limits)
        self._balancer = Balancer(solver, model, tables, self._reactive_limits)
        self._warm[...] = False

    def connect(self, running: Flags) -> None:
        """Take the other units off the grid. No admittance changes, so the model and the last solution still serve."""
        self._running = running
        model, units = self._model, self._terminals.units
        units["node"] = np.where(running, model.unit_node, -1)
        holding = (units["node"] >= 0) & model.holds_voltage
        assign_nodes(self._solver.nodes, units, holding, model.slack_nodes, model.base_mva)

    @property
    def model(self) -> GridModel:
        """Of the present switching state."""
        return self._model

    @property
    def node_voltages_pu(self) -> Complexes:
        """The last step's solution, for each node of the `model`; zero where it is dark."""
        return self._tables.node_voltages_pu

    @property
    def energised(self) -> Flags:
        """For each bus: whether it is connected to a unit that could hold it up. See `cuts` for whether one does."""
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

    def step(self) -> None:
        """Solve for the devices' present output. If the references cannot balance it, `cuts` says what gave way."""
        v = self._solve_as_set()
        self.cuts = None
        if v is None or not (self._references_cope() or self.references_unlimited):
            self.cuts = self._balancer.balance(v, self._added_mva, self.relief_mva)

    def _solve_as_set(self) -> Complexes | None:
        """The node voltages if the references had no limits, or None if there are none."""
        found = self._solve() if self._warm else -1
        if found >= 0:
            return self._solver.v[found]
        self._start_cold()
        found = self._solve()
        if found >= 0 and self._model not in _fast_path_agrees:
            self._compare_with_pandapower(self._solver.v[found])
        agrees = _fast_path_agrees.get(self._model, True)
        self._warm[...] = found >= 0 and agrees
        if agrees:
            return self._solver.v[found] if found >= 0 else None
        v = self._run_pandapower()
        if v is not None:
            ask(self._solver, self._tables)
            find_mismatch(self._solver, v)
            read(self._solver, self._tables, v)
        return v

    def _start_cold(self) -> None:
        solver = self._solver
        ask(solver, self._tables)
        angles = self._model.dc_angles_rad(solver.nodes["p"][:, None] * self._model.base_mva)
        solver.v[:], solver.kinds[:] = np.exp(1j * angles[:, 0]), -1

    def _run_pandapower(self) -> Complexes | None:
        unit_mw, injection_mw = self._terminals.units["set_mw"], self._terminals.injected_mw
        vm_pu = self._solver.nodes["vm"][self._model.unit_node]
        self._model.feed_buses(list(self._case.network.buses.values()), self._added_mva)
        self._model.shunt_buses(list(self._case.network.buses.values()), self._shunt_mvar)
        return self._model.run_pandapower(
            self._load_scale[0], unit_mw, vm_pu, injection_mw, self._reactive_limits, self._running
        )

    def _compare_with_pandapower(self, v: Complexes) -> None:
        """If pandapower finds no solution, ours stands: it has met the equations on pandapower's own matrix.

        It also stands where loads follow the voltage. pandapower applies the mean of a bus's percentages to all of that
        bus's power, static generators included, where the plant applies each load's own.
        """
        expected = None if self._model.voltage_dependent else self._run_pandapower()
        gap_pu = 0.0 if expected is None else np.abs(v - expected).max()
        _fast_path_agrees[self._model] = gap_pu <= _AGREEMENT_PU
        if gap_pu > _AGREEMENT_PU:
            log.warning(
                "The fast power flow is %.2g pu from pandapower's on this grid. Using pandapower for every "
                "step, which is much slower.",
                gap_pu,
            )
