"""The grid in a step that its references cannot balance alone: solving each island, and reading the outcome."""

from typing import NamedTuple

import numpy as np

from hcng_base.arrays import Complexes, Flags, Floats
from plant_models.compiled import bind
from plant_models.grid.flow import FlowTables, assign_nodes, read, references_cope
from plant_models.grid.islands import Island, IslandFlow, NodePowers, write_injections
from plant_models.grid.newton import NewtonSolver, find_mismatch, sibling, solve_power_flow
from plant_models.grid.reference import GridModel


class Cuts(NamedTuple):
    """What the grid did to each bus in a step. Each share is of what the devices there would do by themselves."""

    live: Flags
    served_share: Floats  # of the net active power that they add to the load, whichever its sign
    renewable_share: Floats
    shortfall_mw: float  # the load that was shed in live islands
    solved: bool  # false if load was shed, or an island went dark, for lack of a solution


class _Outcome:
    """Of all islands together, by node. It begins as that of a dark grid."""

    def __init__(self, size: int) -> None:
        self.v = np.zeros(size, complex)
        self.served_share = np.zeros(size)
        self.renewable_share = np.zeros(size)
        self.feeding_share = np.zeros(size)
        self.solved = True

    def set(
        self, inside: Flags, v: Complexes, served: float = 1.0, renewable: float = 1.0, feeding: float = 1.0
    ) -> None:
        self.v[inside] = v[inside]
        self.served_share[inside] = served
        self.renewable_share[inside] = renewable
        self.feeding_share[inside] = feeding


class Balancer:
    """It keeps nothing from one step to the next, so what was shed or stopped returns as soon as it can."""

    def __init__(self, solver: NewtonSolver, model: GridModel, tables: FlowTables, reactive_limits: bool) -> None:
        self._as_set = solver
        self._solver = sibling(solver)
        self._model = model
        self._tables = tables
        self._settled_units = tables.units.copy()
        self._solve_flow = bind(solve_power_flow, self._solver, reactive_limits)
        self._find_mismatch = bind(find_mismatch, self._solver)
        self._read_solution = bind(read, self._solver, tables._replace(units=self._settled_units))

    def balance(self, v: Complexes | None, added_mva: Complexes, relief_mva: Complexes) -> Cuts:
        """`v` solves the flow with every device where it is, if anything does.

        `added_mva` is what devices feed into each bus as a part of its load, and `relief_mva` the part of that which is
        load shed on order.
        """
        tables, model = self._tables, self._model
        devices_mva = added_mva - relief_mva
        customers_mva, powers = self._node_powers(devices_mva, relief_mva)
        self._solver.nodes["vm"] = self._as_set.nodes["vm"]
        outcome = _Outcome(model.size)
        for label in range(model.island.max() + 1):
            self._solve_island(model.island == label, v, powers, outcome)

        live = outcome.v != 0
        dependent_mva = powers.by_current + powers.by_impedance
        unserved_mw = (1 - outcome.served_share) * (customers_mva + dependent_mva).real
        self._scale_injections(outcome)
        self._read(outcome, powers)
        tables.totals["lost_load_mw"] += unserved_mw[~live].sum()

        def by_bus(values: np.ndarray) -> np.ndarray:
            return np.append(values, values.dtype.type(0))[model.bus_node]

        served_share = np.where(devices_mva.real > 0, by_bus(outcome.feeding_share), by_bus(outcome.served_share))
        shortfall_mw = float(unserved_mw[live].sum())
        return Cuts(by_bus(live), served_share, by_bus(outcome.renewable_share), shortfall_mw, outcome.solved)

    def _node_powers(self, devices_mva: Complexes, relief_mva: Complexes) -> tuple[Complexes, NodePowers]:
        """The customers' demand at constant power, and all powers by how they respond.

        A negative load or a static generator of the network counts as renewable output, and so does the reactive
        power of the sites' inverters.
        """
        tables, model = self._tables, self._model
        scale = tables.load_scale[0]

        def at_nodes(values: np.ndarray, nodes: np.ndarray = model.bus_node) -> Complexes:
            total = np.zeros(model.size + 1, complex)  # the last entry collects node -1
            np.add.at(total, nodes, values)
            return total[:-1]

        load_mva = scale * tables.load_mva - at_nodes(relief_mva)
        is_load, fixed_mw = model.load_mva.real >= 0, model.fixed_mva.real
        customers_mva = load_mva * is_load + model.fixed_mva * (fixed_mw > 0)
        static_mva = -load_mva * ~is_load - model.fixed_mva * (fixed_mw < 0)

        injected_mw = tables.injections["sign"] * tables.injection_values[tables.injections["place"]]
        is_renewable = tables.injections["renewable"] > 0
        device_mw = np.append(injected_mw * ~is_renewable, devices_mva.real)
        device_nodes = np.append(tables.injection_node, model.bus_node)
        sites_mva = at_nodes(injected_mw * is_renewable, tables.injection_node) + 1j * at_nodes(devices_mva.imag)
        return customers_mva, NodePowers(
            drawing=customers_mva + at_nodes(np.maximum(-device_mw, 0), device_nodes),
            by_current=scale * model.load_by_current_mva,
            by_impedance=scale * model.load_by_impedance_mva,
            renewable=static_mva + sites_mva,
            feeding=at_nodes(np.maximum(device_mw, 0), device_nodes),
            firm=-model.fixed_mva * (fixed_mw == 0),
        )

    def _solve_island(self, inside: Flags, v: Complexes | None, powers: NodePowers, outcome: _Outcome) -> None:
        """Add the island to the outcome, and tell its units what they do."""
        units, readings = self._tables.units, self._tables.unit_readings
        (own,) = ((self._model.unit_node >= 0) & inside[self._model.unit_node]).nonzero()
        if v is not None and references_cope(units.take(own), readings.take(own)):
            outcome.set(inside, v)
            return
        if v is not None and not units["droop_mw"][own].any():  # several references keep the split that the flow gave
            running = own[units["node"][own] >= 0]
            reached_mw = readings["power_mw"][running].clip(units["low_mw"][running], units["high_mw"][running])
            units = units.copy()
            units["set_mw"][running] = reached_mw

        island = Island(self._solver, self._solve_flow, self._model, inside, units, powers)
        flow = island.solve(v, self._tables.load_scale[0])
        self._tell_units(island, flow)
        if flow:
            shares = flow.allocation.served_share, flow.allocation.renewable_share, flow.allocation.feeding_share
            outcome.set(inside, flow.v, *shares)
        outcome.solved &= not (flow.shed_to_solve if flow else island.unsolvable)

    def _tell_units(self, island: Island, flow: IslandFlow | None) -> None:
        units, readings = self._tables.units, self._tables.unit_readings
        units["stopped"][island.rows] = 1
        readings["power_mw"][island.rows] = 0.0
        if flow is None:
            units["dark"][island.rows] = 1
            return
        running = flow.running
        units["stopped"][running] = 0
        readings["power_mw"][running] = flow.allocation.unit_mw.clip(
            units["low_mw"][running], units["high_mw"][running]
        )
        responding = running[flow.reference | (units["droop_mw"][running] > 0)]
        units["unmet_mw"][responding] = flow.allocation.unmet_mw / flow.reference.sum()

    def _scale_injections(self, outcome: _Outcome) -> None:
        """Make the devices' readings those of the solution."""
        tables = self._tables
        places, nodes = tables.injections["place"], tables.injection_node
        feeds = tables.injections["sign"] * tables.injection_values[places] > 0
        share = np.where(feeds, outcome.feeding_share[nodes], outcome.served_share[nodes])
        share = np.where(tables.injections["renewable"], outcome.renewable_share[nodes], share)
        tables.injection_values[places] = tables.injection_values[places] * share + 0.0

    def _read(self, outcome: _Outcome, powers: NodePowers) -> None:
        """The readings of all islands together."""
        solver, tables, model = self._solver, self._tables, self._model
        units = self._settled_units
        units[:] = tables.units
        units["slack_share"] = 0  # their power is settled
        running = (units["node"] >= 0) & (units["stopped"] == 0)
        assign_nodes(solver.nodes, units, running & model.holds_voltage, model.slack_nodes, model.base_mva)

        fed_mva = outcome.renewable_share * powers.renewable + outcome.feeding_share * powers.feeding
        injected_mva = fed_mva + (outcome.v != 0) * powers.firm - outcome.served_share * powers.drawing
        write_injections(solver, injected_mva, powers, outcome.served_share, model.base_mva)
        at_terminals_mw = tables.injections["sign"] @ tables.injection_values[tables.injections["place"]]
        tables.totals["load_mw"] = at_terminals_mw - injected_mva.real.sum()
        self._find_mismatch(outcome.v)
        self._read_solution(outcome.v)
