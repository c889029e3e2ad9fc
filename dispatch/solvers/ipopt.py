"""Solving a programme with Ipopt, again and again as its margins change."""

import logging
from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import casadi
import numpy as np
from scipy import sparse

from dispatch.model.core.algebra import Expression
from dispatch.model.core.program import Program
from dispatch.model.core.rows import SIDES, Margins, Rows
from dispatch.solvers.clock import Clock
from dispatch.solvers.derivatives import Derivatives
from dispatch.solvers.layers import Layers
from dispatch.solvers.nlp import COLD, MOVED, NUDGED, Approach, Nlp, Termination
from hcng_base.arrays import Flags, Floats

log = logging.getLogger(__name__)
_NEAR = 0.2  # of a limit's scale: a solution this close to it brings it into the problem
_BROKEN, _ROUGHLY_BROKEN = 1e-6, 0.1  # of a limit's scale
_OVERLAP = 2e-3  # of their scale: how far two variables that exclude each other may both be above zero
_MARGIN_PRICE = 300.0  # of giving up a whole scale of margin, where the dearest variable costs 100
_NEARBY_BARRIER = 1e-3  # the first one for a rough solve that is warm, and for margins that grew only slightly
_SLIGHT = 0.01  # of a limit's scale
_MANY_CARRIED = 80  # values that pass from knot to knot: with more, nested dissection fills in less
_LARGEST_GRADIENT = 100.0
_ACTIVE = 1e-3  # a row binds if it is this near its edge, in its scale, and its multiplier is above this


class _Multipliers(NamedTuple):
    bounds: Floats
    equations: Floats
    hard: Floats
    soft: Floats


class IpoptSolver:
    """Holds the latest point. Limits that rarely bind join the problem once a solution comes near them.

    Variables that exclude each other are left free until a solution uses both. The smaller is then held at zero.

    Limits are hard, and margins inside them are soft: kept at a high price, so that they never make a plan
    impossible. For an `elastic` solver the limits themselves are soft, and neither cost nor the waivable
    limits count.
    """

    def __init__(
        self,
        program: Program,
        start: Mapping[str, Floats] | None = None,
        *,
        elastic: bool = False,
        waive: bool = False,
        clock: Clock | None = None,
    ) -> None:
        self.clock = clock or Clock()
        self.careful = False  # see `Approach`
        self.program = program
        self.rows = Rows(program)
        self._symbols = program.symbols
        self._scale = program.flat("scale")
        self._equations = program.residuals
        self.x = program.scaled(start or {})
        self._cost_weight = 0.0 if elastic else self._weight_of_cost()
        self._objective = self._scaled_objective(elastic)
        self._price = _LARGEST_GRADIENT if elastic else _MARGIN_PRICE
        bounded = np.isfinite(self.rows.edges)
        relaxed = ~self.rows.physical & elastic
        self._as_bounds = (self.rows.places >= 0) & ~relaxed
        self._may_be_hard = bounded.any(axis=0) & ~self._as_bounds & ~relaxed
        self._hard = self._may_be_hard & ~self.rows.rarely_binds
        self._elastic = bounded & relaxed & ~self.rows.waivable
        self._soft = self._elastic & ~self.rows.rarely_binds
        self.most_slack = np.full(bounded.shape, np.inf)  # how far each side of a soft row may give
        self.waived = False
        self._fine = False  # whether the latest point is more than a rough solution
        self._soft_edges = self.rows.edges
        self._shut = np.zeros(len(self.x), bool)
        self._multipliers: _Multipliers | None = None
        self._nlp: Nlp | None = None
        if waive:
            self.waive()
        if start:
            self._watch_near_limits()

    def waive(self) -> None:
        """Make the waivable limits soft."""
        waivable = self.rows.waivable
        self._may_be_hard &= ~waivable
        self._hard &= ~waivable
        self._soft = self._soft | np.isfinite(self.rows.edges) & waivable
        self._nlp = None
        self.waived = True

    def widen(self, sides: Flags, by: float) -> None:
        """Move these sides of rows outwards, in their scale. A row that fixes a value stays as it is."""
        low, high = self._variable_bounds()
        rows = self.rows
        fixes = (rows.edges.sum(axis=0) <= 0) | self._as_bounds & (low == high)[rows.places]
        room = by * (sides & ~fixes & ~rows.waivable)
        rows.edges = rows.edges + room
        self._soft_edges = self._soft_edges + room

    def restart(self, point: Mapping[str, Floats]) -> None:
        """Make the next solve start afresh from there."""
        self.x = self.program.scaled(point)
        self._multipliers = None
        self._watch_near_limits()

    def solve(self, margins: Margins | None = None, *, rough: bool = False, moved: bool = False) -> Termination:
        """Solve until every hard limit holds and no exclusive pair overlaps. `margins` are kept where they can be.

        A `rough` solution is near enough to try on the plant, or to base discrete choices on. What it breaks a little,
        or uses on both sides of a pair, is left to the next solve. `moved` says that variables were fixed anew.
        """
        barrier = MOVED if margins or moved else NUDGED
        if margins:
            self._keep(margins)
            if not rough and self._fine and self._slack().max(initial=0) < _SLIGHT:
                barrier = _NEARBY_BARRIER
        while (outcome := self._solve_warm_or_cold(barrier, rough)).solved:
            unwatched = self._may_be_hard & ~self._hard | self._elastic & ~self._soft
            broken = self.rows.excess(self.x)[unwatched].max(initial=0)
            barrier = NUDGED
            if broken > _BROKEN:
                self._watch_near_limits()
            if rough:
                self._shut_overlaps()
                if broken <= _ROUGHLY_BROKEN:
                    break
            elif broken <= _BROKEN:
                if not self._shut_overlaps():
                    break
                barrier = MOVED
        return outcome

    def _solve_warm_or_cold(self, barrier: float, rough: bool) -> Termination:
        """A warm start can strand the solver."""
        outcome = self.solve_once(max(barrier, _NEARBY_BARRIER) if rough else barrier, rough=rough)
        if outcome.solved or outcome.out_of_time or not self._multipliers:
            return outcome
        self._multipliers = None
        return self.solve_once(rough=rough)

    def solve_once(self, barrier: float = COLD, *, rough: bool = False) -> Termination:
        """With the limits watched so far, whether or not the others hold."""
        given = self._problem_data()
        if (overlap := np.append(given["lbx"] - given["ubx"], given["lbg"] - given["ubg"]).max()) > 0:
            return Termination("Infeasible_Problem_Detected", 0, overlap)
        self._nlp = self._nlp or self._build()
        dissect = self.program.carried > _MANY_CARRIED
        approach = Approach(barrier if self._multipliers else COLD, rough, dissect, self.careful)
        before_s = self.clock.total_s
        outcome, result = self._nlp.solve(given, approach, self.clock)
        taken_s = self.clock.total_s - before_s
        log.debug("Ipopt: %d variables, %s, %s, %.1f s", len(self.x), approach, outcome, taken_s)
        if outcome.solved:
            self._fine = not rough
            self.x = result["x"][: len(self.x)]
            hard = np.zeros(self._hard.shape)
            soft = np.zeros(self._soft.shape)
            ends = np.cumsum([self._equations.numel(), self._hard.sum()])
            equations, hard[self._hard], soft[self._soft] = np.split(result["lam_g"], ends)
            self._multipliers = _Multipliers(result["lam_x"][: len(self.x)], equations, hard, soft)
        return outcome

    def values(self, *tables: Expression) -> list[Floats]:
        """The expressions' values at the latest point."""
        return self.program.values(self.x, *tables)

    @property
    def point(self) -> dict[str, Floats]:
        """Every variable by name: a start for another programme of the same day."""
        return self.program.point(self.x)

    @property
    def soft_prices(self) -> Floats:
        """What a unit of room on each side of each soft row would gain, as a share of the price of its slack.

        Where a row is pinned from both sides, by itself or by its variable's bound, only the net multiplier counts.
        """
        assert self._multipliers
        soft = self._multipliers.soft
        return np.clip(SIDES * (soft[1] - soft[0] + self._from_bounds()), 0, soft) / self._price

    @property
    def equation_prices(self) -> list[Floats]:
        """For each equation: what adding 1 to each of its cells would add to the cost."""
        assert self._multipliers
        shapes = [equation.shape for equation in self.program.equations]
        parts = np.split(self._multipliers.equations / self._cost_weight, np.cumsum([np.prod(s) for s in shapes]))
        return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=False)]

    @property
    def limit_prices(self) -> Floats:
        """What one of its own units of room, on each side of each row, would take off the cost."""
        assert self._multipliers
        rows, known = self.rows, self._multipliers
        excess = rows.excess(self.x)
        on_bound = self._as_bounds & (excess > -_ACTIVE).any(axis=0)
        net = SIDES * (known.hard + known.soft[1] - known.soft[0] + self._from_bounds() * on_bound)
        binds = (excess + self.margins / rows.scale > -_ACTIVE) & (net > _ACTIVE)
        return np.where(binds, net, 0.0) / rows.scale / self._cost_weight

    @property
    def margins(self) -> Floats:
        """On each side of each row, in its own unit."""
        rows = self.rows
        return np.subtract(rows.edges, self._soft_edges, out=np.zeros(self._soft.shape), where=self._soft) * rows.scale

    def _keep(self, margins: Margins) -> None:
        amounts = self.rows.spread(margins)
        self._soft_edges = self.rows.edges - amounts
        wanted = (amounts > 0) & np.isfinite(self.rows.edges)
        if (wanted & ~self._soft).any():
            self._soft = self._soft | wanted
            self._nlp = None

    def _from_bounds(self) -> Floats:
        """For each row that bounds a variable directly, that variable's multiplier in the row's scale."""
        assert self._multipliers
        rows = self.rows
        return np.where(rows.places >= 0, (self._multipliers.bounds / self._scale)[rows.places] * rows.scale, 0)

    def _scaled_objective(self, elastic: bool) -> Any:
        preference = sum(self.program.preferences, casadi.MX(0))
        if elastic:
            return 0.1 * preference
        return self._cost_weight * sum(self.program.penalties, self.program.cost) + preference

    def _weight_of_cost(self) -> float:
        """So that the dearest variable has the largest gradient."""
        cost = self.program.cost
        slope = casadi.Function("slope", [self._symbols], [casadi.gradient(cost, self._symbols)])(self.x).full().ravel()
        steepest = np.abs(slope[self.program.flat("low") < self.program.flat("high")]).max(initial=0) or 1.0
        return float(_LARGEST_GRADIENT / steepest)

    def _watch_near_limits(self) -> None:
        near = self.rows.whole_days(self.rows.excess(self.x).max(axis=0) > -_NEAR)
        hard = self._hard | self._may_be_hard & near
        soft = self._soft | self._elastic & near
        if (hard != self._hard).any() or (soft != self._soft).any():
            self._hard = hard
            self._soft = soft
            self._nlp = None

    def _shut_overlaps(self) -> bool:
        """Of every pair, or the waste would only move to another."""
        one, other = np.hstack([np.zeros((2, 0), int), *self.program.exclusions])
        smaller = np.where(self.x[one] < self.x[other], one, other)
        if overlapping := bool((self.x[smaller] > _OVERLAP).any()):
            self._shut[smaller] = True
        return overlapping

    @cached_property
    def _layers(self) -> Layers:
        return Layers([*self.program.equations, *self.rows.tables], self.program.size)

    def _build(self) -> Nlp:
        """The constraints are the equations, the hard rows, and then each soft side of a row as an upper limit."""
        sides, soft = np.nonzero(self._soft)
        laws = self._equations.numel()
        rows = np.concatenate([np.arange(laws), laws + np.flatnonzero(self._hard), laws + soft])
        signs = np.append(np.ones(len(rows) - len(soft)), SIDES[sides, 0])
        every = Expression(casadi.vertcat(self._equations, self.rows.cells), (1, laws + len(self._hard)))
        outputs = sparse.diags_array(signs) @ self._layers.outputs[rows]
        derivatives = Derivatives(self._layers, outputs.tocsr(), self._symbols)
        return Nlp(self._symbols, self._objective, (every[:, rows] * signs).cells, derivatives, len(soft), self._price)

    def _variable_bounds(self) -> tuple[Floats, Floats]:
        low, high = self.program.flat("low"), self.program.flat("high")
        self.rows.narrow(low, high, self._as_bounds)
        high[self._shut] = 0
        return low, high

    def _slack(self) -> Floats:
        """How far the latest point lies beyond each soft edge."""
        rows, soft = self.rows, self._soft
        return np.maximum(rows.excess(self.x)[soft] + rows.edges[soft] - self._soft_edges[soft], 0)

    def _problem_data(self) -> dict[str, Floats]:
        rows = self.rows
        hard = self._hard
        soft = self._soft
        low, high = self._variable_bounds()
        zeros = np.zeros(self._equations.numel())
        endless = np.full(soft.sum(), np.inf)
        slack = self._slack()
        given = {
            "x0": [self.x, slack],
            "lbx": [low / self._scale, np.zeros(len(slack))],
            "ubx": [high / self._scale, self.most_slack[soft]],
            "lbg": [zeros, -rows.edges[0, hard], -endless],
            "ubg": [zeros, rows.edges[1, hard], self._soft_edges[soft]],
        }
        if known := self._multipliers:
            given["lam_x0"] = [known.bounds, known.soft[soft] - self._price]
            given["lam_g0"] = [known.equations, known.hard[hard], known.soft[soft]]
        return {key: np.concatenate(parts) for key, parts in given.items()}
