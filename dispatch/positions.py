"""Whole positions for taps and capacitor banks, near those of a smooth solution.

Rounding each by itself can add moves and can cross a voltage limit, so a small mixed-integer problem rounds them all.
"""

import logging
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from dispatch.model.core.day import Day
from dispatch.model.core.program import column
from dispatch.model.core.rows import Margins
from dispatch.model.devices.voltage_control import POSITION, counted_moves
from dispatch.model.grid.topology import Topology
from dispatch.solvers.building import with_amounts, with_rows
from dispatch.solvers.choice import solve
from dispatch.solvers.ipopt import IpoptSolver
from dispatch.solvers.problem import Effort, Problem
from hcng_base.arrays import Flags, Floats, Ints
from hcng_base.errors import NoPlanError
from plant_models.devices.voltage_control import Wiring
from plant_models.grid.reference import GridModel
from scenarios.schema.case import Case

log = logging.getLogger(__name__)
_UNIT_PU = 0.01  # voltages are counted in this, which is about a tap's step
KNOT_PRICE, MIDWAY_PRICE = 300.0, 30.0  # of a unit beyond a limit, where straying by a unit costs 1
_GAP = 0.05  # the aim is nearness and not cost, so the last few percent are worth nothing
_SEARCH_S = 10.0
_SECANTS = np.arange(-2, 3)
_SLACK_PU = 1e-6


class Rounding(NamedTuple):
    """A day's positions, and a linear model of the voltages around them."""

    near: Floats  # device, knot
    low: Floats  # these three have a row for each device
    high: Floats
    most_moves: Floats
    counted: Flags  # day, knot
    rise_pu: Floats  # bus, knot, device: for one step up
    room_pu: Floats  # side (lower, upper), bus, knot: to the limit on the worst path, with the positions at `near`
    margin_pu: Floats  # likewise: what is to be left of that room at the knots

    def nearest(self, effort: Effort) -> Floats:
        """Of each knot's many voltage limits, only those that a solution has broken join the problem."""
        base = self._problem()
        places, weights, high = self._voltage_rows()
        watched = np.zeros(high.shape, bool)
        x = np.zeros(len(base.cost))
        x[: self.near.size] = self.near.ravel()
        start = None
        while True:
            excess = np.where(watched, -np.inf, (weights * x[places]).sum(axis=-1) - high)
            least = -1.0 if start is None else _SLACK_PU / _UNIT_PU
            new = (excess == excess.max(axis=1, keepdims=True)) & (excess > least)
            if start is not None and not new.any():
                return np.round(x[: self.near.size]).reshape(self.near.shape) + 0.0
            watched |= new
            found = solve(with_rows(base, places[watched], weights[watched], high=high[watched]), effort, start)
            log.debug("Positions: %d voltage limits, cost %.4g, %.1f s", watched.sum(), found.cost, found.time_s)
            if found.x is None:
                raise NoPlanError(
                    f"{found.solver} found no whole positions for the taps and capacitors, and ended with: "
                    f"{found.status.value}; raise `time_limit_s`, or try another `solver`"
                )
            x = found.x
            start = np.where(base.whole, np.round(found.x), np.nan)

    @property
    def _places(self) -> Ints:
        """Of the positions, the moves to the next knot, and the squares of the distance from `near`."""
        return np.arange(3 * self.near.size).reshape(3, *self.near.shape)

    def _problem(self) -> Problem:
        """Minimise Σ (a step's mean effect on the voltages) × (position - near)², plus the price of each excess."""
        position, moves, square = self._places
        _, knots = self.near.shape
        size = self.near.size
        low, high = (np.repeat(bound.ravel(), knots).astype(float) for bound in (self.low, self.high))
        empty = np.zeros(0)
        problem = Problem(np.zeros(size), low, high, np.ones(size, bool), sparse.csr_array((0, size)), empty, empty)
        effect = np.maximum(np.abs(self.rise_pu).mean(axis=0).T / _UNIT_PU, 0.01).ravel()
        prices = np.repeat([KNOT_PRICE, MIDWAY_PRICE], 2 * knots)
        problem = with_amounts(problem, np.concatenate([0.01 * effect, effect, prices]))
        steps = np.stack([np.roll(position, -1, axis=1), position, moves], axis=-1).reshape(-1, 3)
        for sign in (1, -1):
            problem = with_rows(problem, steps, [sign, -sign, -1], high=0)
        for counted in self.counted:
            problem = with_rows(problem, moves[:, counted], 1, high=self.most_moves.ravel())
        near = self.near.ravel()
        pairs = np.column_stack([position.ravel(), square.ravel()])
        for left in np.floor(near) + _SECANTS[:, None]:  # chords between whole numbers give the tightest relaxation
            slope = 2 * (left - near) + 1
            weights = np.column_stack([-slope, np.ones(size)])
            problem = with_rows(problem, pairs, weights, low=(left - near) ** 2 - slope * left)
        return problem

    def _voltage_rows(self) -> tuple[Ints, Floats, Floats]:
        """Places, weights and upper bounds, by kind of row, bus and knot. Each kind has one excess at each knot.

        The plant switches between knots. If the load of mid-period keeps the limits with each device at the position
        of either end, then so does all of the period: that is the mean of both ends, give or take half of each move.
        """
        position, moves, _ = self._places
        buses, knots, devices = self.rise_pu.shape
        after = np.roll(np.arange(knots), -1)
        rise = self.rise_pu / _UNIT_PU
        rows = []
        for kind, (midway, side) in enumerate([(False, 0), (False, 1), (True, 0), (True, 1)]):
            toward = (2 * side - 1) * rise
            room = (self.room_pu[side] - (0 if midway else self.margin_pu[side])) / _UNIT_PU
            high = room + (toward * self.near.T).sum(axis=-1)
            weights = [toward, 0 * rise, 0 * rise]
            if midway:
                high = np.where(after > 0, (high + high[:, after]) / 2, np.inf)
                weights = [toward / 2, toward[:, after] / 2, np.abs(rise) / 2]
            excess = 3 * self.near.size + kind * knots + np.arange(knots)
            places = np.column_stack([position.T, position.T[after], moves.T, excess])
            places = np.broadcast_to(places, (buses, knots, 3 * devices + 1))
            rows.append((places, np.concatenate([*weights, -np.ones((buses, knots, 1))], axis=-1), high))
        every_place, every_weight, every_high = map(np.array, zip(*rows, strict=True))
        return every_place, every_weight, every_high


def voltage_rise_pu(case: Case, model: GridModel) -> Floats:
    """What one step of each device (columns) adds to each bus's voltage, by the power flow's Jacobian at 1 pu.

    A unit with reactive limits is taken to keep its reactive power, since the planner can move its set-point to suit.
    """
    assert case.voltage_control
    assert case.grid
    control = case.voltage_control
    wiring = Wiring.of(case)
    size = model.size
    v = sparse.diags_array(np.exp(1j * model.dc_angles_rad(np.zeros((size, 1)))[:, 0]))
    terms = v @ (model.y_bus @ v).conj()
    own = sparse.diags_array(terms.sum(axis=1))
    by_angle = 1j * (own - terms)
    by_voltage = own + terms
    jacobian = sparse.block_array([[by_angle.real, by_voltage.real], [by_angle.imag, by_voltage.imag]], format="csr")
    limited = np.isfinite(column(case.units, "q_max_mvar") - column(case.units, "q_min_mvar"))[:, 0]
    holding = model.holds_voltage & (model.unit_node >= 0) & ~(limited & case.grid.reactive_limits)
    known = np.concatenate([model.slack_nodes, size + model.slack_nodes, size + model.unit_node[holding]])
    free = np.setdiff1d(np.arange(2 * size), known)
    taps = len(control.tap_changers)
    change, fed = np.zeros((2, 2 * size, len(control.stepped)))
    nodes = np.arange(size)[:, None]
    change[size:, :taps] = (nodes == model.bus_node[wiring.tap_bus]) * column(control.tap_changers, "step_pu").T
    fed[size:, taps:] = (nodes == model.bus_node[wiring.capacitor_bus]) * column(control.capacitors, "step_mvar").T
    if len(free):
        change[free] = splu(jacobian[free][:, free].tocsc()).solve((fed / model.base_mva - jacobian @ change)[free])
    return change[size + model.bus_node] * (model.bus_node >= 0)[:, None]


class Positions:
    """Fixes the positions in a smooth programme. Each choice is made around a solver's latest point."""

    def __init__(self, day: Day, solver: IpoptSolver) -> None:
        self._day = day
        self._program = solver.program
        self._free = solver.program.variables[POSITION]
        models = Topology.of(day).models
        rise_pu = {model: voltage_rise_pu(day.case, model) for model in dict.fromkeys(models)}
        self._rise_pu = np.stack([rise_pu[model] for model in models], axis=1)
        self.fixed: Floats | None = None

    def choose(self, solver: IpoptSolver, margins: Margins | None = None) -> bool:
        """Returns whether any position has changed."""
        day = self._day
        control = self._day.case.voltage_control
        free = self._free
        assert control
        near = solver.point[POSITION]
        room_pu = self._by_bus(solver.rows.headroom(solver.x, len(day.knots)), np.inf)
        rounding = Rounding(
            near=near,
            low=free.low[:, :1],
            high=free.high[:, :1],
            most_moves=column(control.stepped, "max_moves_per_day", np.inf),
            counted=counted_moves(day.outlook.knots_s),
            rise_pu=self._rise_pu,
            room_pu=room_pu,
            margin_pu=self._by_bus(margins or {}, 0.0),
        )
        effort = Effort.of(day.settings)._replace(gap=_GAP, time_limit_s=day.settings.time_limit_s or _SEARCH_S)
        before = self.fixed
        chosen = rounding.nearest(effort)
        self.fix(chosen)
        return before is None or bool((chosen != before).any())

    def fix(self, positions: Floats) -> None:
        """Hold the programme's positions at these values."""
        self.fixed = positions
        self._program.variables[POSITION] = self._free._replace(low=positions, high=positions)

    def fall_short(self, solver: IpoptSolver, margins: Margins) -> bool:
        """Whether a margin on a voltage is not kept."""
        room_pu = self._by_bus(solver.rows.headroom(solver.x, len(self._day.knots)), np.inf)
        return bool(
            (room_pu < self._by_bus(margins, 0.0) - 0.1 * self._day.case.tolerances.voltage_pu - _SLACK_PU).any()
        )

    def _by_bus(self, amounts: Margins, default: float) -> Floats:
        missing = np.full(len(self._day.knots), default)
        buses = self._day.case.network.buses
        return np.array([[amounts.get((f"bus/{bus}/vm_pu", side), missing) for bus in buses] for side in (-1, 1)])
