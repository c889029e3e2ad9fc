"""Solving one island with every unit inside its range.

The power flow has one slack node. Around it, the imbalance x that `sharing` spreads is found from

    r(x) = slack node's injection - what is allocated there = 0,   in MW

by the secant method, since the losses depend on x. Around that, two searches run only if they must: units are stopped
while their least outputs exceed the load, and load is shed by bisection while the flow has no solution.
"""

from collections.abc import Callable
from math import ceil
from typing import NamedTuple

import numpy as np

from hcng_base.arrays import Complexes, Flags, Floats, Ints, Records
from plant_models.compiled import kernel
from plant_models.grid.flow import assign_nodes
from plant_models.grid.newton import NewtonSolver
from plant_models.grid.reference import GridModel
from plant_models.grid.sharing import Allocation, Resources

_BALANCE_MW = 1e-7
_MOST_SECANTS = 40
_MOST_LOSSES = 1.1  # an island whose smallest unit needs more than this many times its load cannot be held up
_SHEDDING_STEPS = 4096  # to a `load_scale` of 1. The same levels serve every scale, so more load never sheds less


class NodePowers(NamedTuple):
    """All that is not a unit, at each node in MVA, by how it responds. The last three are fed into the grid."""

    drawing: Complexes  # shed in a deficit; without the parts that follow the voltage, which are the next two
    by_current: Complexes
    by_impedance: Complexes
    renewable: Complexes
    feeding: Complexes
    firm: Complexes  # reactive power that nothing moves


class IslandFlow(NamedTuple):
    """A solution. `v` covers all nodes of the grid, but only the island's mean anything."""

    v: Complexes
    running: Ints  # the rows of the units that `allocation` has values for
    reference: Flags  # for each of those
    allocation: Allocation
    losses_mw: float
    shed_to_solve: bool = False  # there was no solution with more load


class Island:
    """One step's problem for one connected part of the grid. It overwrites the solver's nodes and voltages.

    `solve_flow` is `solve_power_flow` for that solver.
    """

    def __init__(
        self,
        solver: NewtonSolver,
        solve_flow: Callable[[], int],
        model: GridModel,
        inside: Flags,
        units: Records,
        powers: NodePowers,
    ) -> None:
        self._solver = solver
        self._solve_flow = solve_flow
        self._model = model
        self._inside = inside
        self._units = units
        self._powers = NodePowers(*(inside * power for power in powers))
        self.drawing_mw = float(sum(power.real.sum() for power in self._powers[:3]))
        self.rows = np.flatnonzero((units["node"] >= 0) & inside[units["node"]])
        self.unsolvable = False  # set if it goes dark because even no load gives a solution
        self._good_v: Complexes | None = None

    def solve(self, start_v: Complexes | None, load_scale: float) -> IslandFlow | None:
        """None if it goes dark. `start_v` are voltages near the solution, if any are known."""
        self._good_v = start_v
        try:
            flow = self._with_load(1.0, 0.0)
            return flow or self._shed_until_solved(ceil(_SHEDDING_STEPS * max(load_scale, 1 / 16)), load_scale)
        except _Dark:
            return None

    def _shed_until_solved(self, steps: int, load_scale: float) -> IslandFlow | None:
        """Bisection for the most load that has a solution."""
        solved, failed = -1, steps
        best: IslandFlow | None = None
        while failed - solved > 1:
            middle = (solved + failed) // 2
            served_share = middle / (_SHEDDING_STEPS * max(load_scale, 1 / 16))
            try:
                flow = self._with_load(served_share, best.losses_mw if best else 0.0)
            except _Dark:  # too little load for its units
                solved = middle
                continue
            if flow and flow.allocation.served_share < served_share:
                return flow  # supply runs out before the network does
            if flow:
                solved, best = middle, flow
            else:
                failed = middle
        self.unsolvable = best is None
        return best and best._replace(shed_to_solve=True)

    def _with_load(self, served_share: float, losses_mw: float) -> IslandFlow | None:
        """With at most this share of the load, and as many units as that can keep running. None if unsolvable."""
        running = self.rows
        load_mw = served_share * self.drawing_mw
        if (self._units["least_mw"][running] > _MOST_LOSSES * load_mw).all():
            raise _Dark
        while True:
            resources = self._resources(running)
            flow = self._balance(running, resources, served_share, losses_mw)
            allocation = (
                flow.allocation if flow else resources.allocate(resources.imbalance_mw(served_share, 0), served_share)
            )
            if allocation.beyond_mw > _BALANCE_MW and flow:
                raise _Dark  # not even the losses at no load are covered
            if allocation.beyond_mw >= -_BALANCE_MW:
                return flow
            running = np.delete(running, _next_to_stop(resources, load_mw, -allocation.beyond_mw))

    def _resources(self, running: Ints) -> Resources:
        """The balancing units are the reference. Without one it is the unit that can give most, and hold a voltage."""
        units = self._units.take(running)  # much faster than indexing, on records
        able = self._model.holds_voltage[running] | (units["slack_share"] > 0)
        if not (able.any() and units["high_mw"].max() > 0):
            raise _Dark
        reference = (units["slack_share"] > 0) & ~self._model.stand_in[running]
        if not reference.any():
            reference[np.argmax(np.where(able, units["high_mw"], -np.inf))] = True
        return Resources(
            set_mw=units["set_mw"],
            low_mw=units["low_mw"],
            high_mw=units["high_mw"],
            droop_mw=units["droop_mw"],
            reference=reference,
            drawing_mw=self.drawing_mw,
            renewable_mw=self._powers.renewable.real.sum(),
            feeding_mw=self._powers.feeding.real.sum(),
        )

    def _balance(self, running: Ints, resources: Resources, served_share: float, losses_mw: float) -> IslandFlow | None:
        """The secant method on r(x), kept within the bracket that the signs of r have shown. None if a flow fails."""
        unit_nodes = self._units["node"][running]
        slack = unit_nodes[resources.reference][0]
        self._assign(running, slack)
        x_mw = resources.imbalance_mw(served_share, losses_mw)
        low_mw, high_mw = -np.inf, np.inf
        before: tuple[float, float] | None = None
        for _ in range(_MOST_SECANTS):
            allocation = resources.allocate(x_mw, served_share)
            v = self._flow(unit_nodes, allocation)
            if v is None:
                return None
            residual_mw = self._model.base_mva * (self._solver.power[slack].real - self._solver.nodes["p"][slack])
            residual_mw -= allocation.beyond_mw  # the slack node takes that too, so r stays smooth past the last stage
            if abs(residual_mw) < _BALANCE_MW:
                break
            low_mw, high_mw = (x_mw, high_mw) if residual_mw > 0 else (low_mw, x_mw)
            slope = (residual_mw - before[1]) / (x_mw - before[0]) if before and x_mw != before[0] else -1.0
            before = x_mw, residual_mw
            x_mw -= residual_mw / min(slope, -0.2)
            if not low_mw < x_mw < high_mw:
                x_mw = (low_mw + high_mw) / 2
        else:
            return None  # r jumps over zero, as where a unit's reactive limit makes the voltage collapse
        losses_mw = x_mw - resources.imbalance_mw(served_share, 0)
        return IslandFlow(v, running, resources.reference, allocation, losses_mw)

    def _assign(self, running: Ints, slack: int) -> None:
        """The nodes of other islands count as slack, so they ask nothing of the solver."""
        holding = np.zeros(len(self._units), bool)
        holding[running] = self._model.holds_voltage[running]
        fixed = np.append(np.flatnonzero(~self._inside), slack)
        assign_nodes(self._solver.nodes, self._units, holding, fixed, self._model.base_mva)

    def _flow(self, unit_nodes: Ints, allocation: Allocation) -> Complexes | None:
        """From the last solution if there was one, and otherwise from the angles of the DC approximation."""
        solver, model = self._solver, self._model
        injected_mva = np.empty(len(self._inside), complex)
        _net_injections(injected_mva, self._powers, allocation, unit_nodes)
        write_injections(solver, injected_mva, self._powers, allocation.served_share, model.base_mva)
        if self._good_v is None:
            dependent_mw = allocation.served_share * (self._powers.by_current + self._powers.by_impedance).real
            solver.v[:] = np.exp(1j * model.dc_angles_rad((injected_mva.real - dependent_mw)[:, None])[:, 0])
        else:
            solver.v[:] = self._good_v
        solver.kinds[:] = -1
        found = self._solve_flow()
        if found < 0:
            return None
        self._good_v = solver.v[0].copy()  # of the first round, in which every unit holds its voltage
        return solver.v[found].copy()


class _Dark(Exception):
    """No running unit can hold the island up."""


@kernel
def _net_injections(injected_mva: Complexes, powers: NodePowers, allocation: Allocation, unit_nodes: Ints) -> None:
    """Fill in what each node feeds into the grid at constant power."""
    for i in range(len(injected_mva)):
        fed_mva = allocation.renewable_share * powers.renewable[i] + allocation.feeding_share * powers.feeding[i]
        injected_mva[i] = fed_mva + powers.firm[i] - allocation.served_share * powers.drawing[i]
    for k in range(len(unit_nodes)):
        injected_mva[unit_nodes[k]] += allocation.unit_mw[k]


def write_injections(
    solver: NewtonSolver, injected_mva: Complexes, powers: NodePowers, served_share: Floats | float, base_mva: float
) -> None:
    """Ask the solver for these net injections, and for this share of the load that follows the voltage."""
    solver.nodes["p"] = injected_mva.real / base_mva
    solver.nodes["q"] = injected_mva.imag / base_mva
    if len(solver.load_by_current):
        solver.load_by_current[:] = served_share * powers.by_current / base_mva
        solver.load_by_impedance[:] = served_share * powers.by_impedance / base_mva


def _next_to_stop(resources: Resources, load_mw: float, surplus_mw: float) -> int:
    """One that is too large for the load by itself; else the least that ends the surplus; else the most.

    The reference goes last.
    """
    low_mw = resources.low_mw
    too_large = low_mw > load_mw
    if too_large.any():
        return int(np.argmax(low_mw))
    candidates = np.flatnonzero((low_mw > 0) & ~resources.reference)
    if not len(candidates):
        return int(np.argmax(low_mw))
    enough = candidates[low_mw[candidates] >= surplus_mw]
    return int(enough[np.argmin(low_mw[enough])] if len(enough) else candidates[np.argmax(low_mw[candidates])])
