"""Solving a programme with Ipopt, again and again as its margins change."""

import logging
import os
import time
from collections.abc import Mapping
from functools import cache
from typing import Any, NamedTuple

import casadi
import numpy as np

from dispatch.model.core.algebra import Expression
from dispatch.model.core.program import Program
from dispatch.model.core.rows import SIDES, Margins, Rows
from hcng_base.arrays import Floats

log = logging.getLogger(__name__)
_NEAR = 0.2  # of a limit's scale: a solution this close to it brings it into the problem
_BROKEN = 1e-6  # of a limit's scale
_OVERLAP = 2e-3  # of their scale: how far two variables that exclude each other may both be above zero
_MARGIN_PRICE = 300.0  # of giving up a whole scale of margin, where the dearest variable costs 100
_LARGEST_GRADIENT = 100.0
_ACTIVE = 1e-3  # a row binds if it is this near its edge, in its scale, and its multiplier is above this
_COLD, _MOVED, _NUDGED = 0.1, 1e-3, 1e-5  # the first barrier parameter, by how far the solution may be
_SOLVED = ("Solve_Succeeded", "Solved_To_Acceptable_Level")
_OPTIONS = {
    "print_level": 0,
    "sb": "yes",
    "option_file_name": "",  # or an ipopt.opt in the working folder would change the plan
    "max_iter": 400,
    "tol": 1e-5,
    "constr_viol_tol": 1e-6,
    "acceptable_tol": 1e-4,
    "acceptable_constr_viol_tol": 1e-5,
    "acceptable_iter": 8,
    "nlp_scaling_method": "none",  # the model scales itself
    "mu_strategy": "monotone",
    "mumps_pivot_order": 5,  # METIS: the default ordering fills in badly on a problem that is long in time
    "mumps_pivtol": 1e-8,  # fewer delayed pivots; Ipopt raises it if a solution is inexact
    "mumps_mem_percent": 50,
    "fast_step_computation": "yes",
}
_ROUGH = {"tol": 1e-3, "compl_inf_tol": 1e-3, "constr_viol_tol": 1e-4}
_WARM = {"warm_start_init_point": "yes"} | {
    f"warm_start_{what}": 1e-4
    for what in ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push")
}


class Termination(NamedTuple):
    """How a solve ended: Ipopt's own status, and the largest scaled violation of a constraint."""

    status: str
    iterations: int
    residual: float

    @property
    def solved(self) -> bool:
        """To the desired or to the acceptable tolerance."""
        return self.status in _SOLVED

    @property
    def out_of_time(self) -> bool:
        """Stopped by the time limit."""
        return self.status == "Maximum_WallTime_Exceeded"


class _Multipliers(NamedTuple):
    bounds: Floats
    equations: Floats
    hard: Floats
    soft: Floats


class IpoptSolver:
    """Holds the latest point. Limits that rarely bind join the problem once a solution comes near them.

    Variables that exclude each other are left free until a solution uses both. The smaller is then held at zero.

    Limits are hard, and margins inside them are soft: kept at a high price, so that they never make a plan
    impossible. For an `elastic` solver the limits themselves are soft, and cost does not count. With `waive`, the
    waivable limits are soft.
    """

    def __init__(
        self,
        program: Program,
        start: Mapping[str, Floats] | None = None,
        *,
        elastic: bool = False,
        waive: bool = False,
        time_limit_s: float | None = None,
    ) -> None:
        self.time_limit_s = time_limit_s
        self.program = program
        self.rows = Rows(program)
        self.solve_time_s = 0.0
        self._symbols = program.symbols
        self._scale = program.flat("scale")
        self._equations = program.residuals
        self.x = program.scaled(start or {})
        self._cost_weight = 0.0 if elastic else self._weight_of_cost()
        self._objective = self._scaled_objective(elastic)
        self._price = 1.0 if elastic else _MARGIN_PRICE
        bounded = np.isfinite(self.rows.edges)
        relaxed = ~self.rows.physical & elastic | self.rows.waivable & waive
        self._as_bounds = (self.rows.places >= 0) & ~relaxed
        self._may_be_hard = bounded.any(axis=0) & ~self._as_bounds & ~relaxed
        self._hard = self._may_be_hard & ~self.rows.rarely_binds
        self._soft = bounded & relaxed
        self._soft_edges = self.rows.edges
        self._shut = np.zeros(len(self.x), bool)
        self._multipliers: _Multipliers | None = None
        self._nlp: dict[tuple[float, bool], Any] = {}
        if start:
            self._watch_near_limits()

    def solve(self, margins: Margins | None = None) -> Termination:
        """Solve until every hard limit holds and no exclusive pair overlaps. `margins` are kept where they can be."""
        if margins:
            amounts = self.rows.spread(margins)
            self._soft_edges = self.rows.edges - amounts
            wanted = (amounts > 0) & np.isfinite(self.rows.edges)
            if (wanted & ~self._soft).any():
                self._soft = self._soft | wanted
                self._nlp = {}
        barrier = _MOVED
        while True:
            outcome = self.solve_once(barrier)
            barrier = _NUDGED
            if not outcome.solved and self._multipliers:  # a warm start can strand it
                self._multipliers = None
                outcome = self.solve_once()
            if not outcome.solved:
                return outcome
            if (self.rows.excess(self.x)[:, self._may_be_hard & ~self._hard] > _BROKEN).any():
                self._watch_near_limits()
            elif self._shut_overlaps():
                barrier = _MOVED
            else:
                return outcome

    def solve_roughly(self) -> Termination:
        """Near enough to base discrete choices on. The last digits can take more iterations than all the others."""
        if (outcome := self.solve_once(rough=True)).solved:
            self._shut_overlaps()
            self._watch_near_limits()
        return outcome

    def solve_once(self, barrier: float = _COLD, *, rough: bool = False) -> Termination:
        """With the limits watched so far, whether or not the others hold."""
        given = self._problem_data()
        barrier = barrier if self._multipliers else _COLD
        if (overlap := np.append(given["lbx"] - given["ubx"], given["lbg"] - given["ubg"]).max()) > 0:
            return Termination("Infeasible_Problem_Detected", 0, overlap)
        if (barrier, rough) not in self._nlp:
            self._nlp[barrier, rough] = self._build(barrier, rough)
        nlp = self._nlp[barrier, rough]
        began_s = time.perf_counter()
        result = {key: value.full().ravel() for key, value in nlp(**given).items()}
        taken_s = time.perf_counter() - began_s
        self.solve_time_s += taken_s
        stats = nlp.stats()
        if stats["return_status"] in ("NonIpopt_Exception_Thrown", "User_Requested_Stop"):  # how Ctrl-C comes back
            raise KeyboardInterrupt
        residual = np.maximum(result["g"] - given["ubg"], given["lbg"] - result["g"]).max(initial=0)
        outcome = Termination(stats["return_status"], stats["iter_count"], float(residual))
        log.debug("Ipopt: %d variables, %d rows, %s, %.1f s", len(self.x), len(result["g"]), outcome, taken_s)
        if outcome.solved:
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
        """What a unit of room on each side of each soft row would gain.

        Where a row is pinned from both sides, by itself or by its variable's bound, only the net multiplier counts.
        """
        assert self._multipliers
        soft = self._multipliers.soft
        return np.clip(SIDES * (soft[1] - soft[0] + self._from_bounds()), 0, soft)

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
        room = np.subtract(rows.edges, self._soft_edges, out=np.zeros(excess.shape), where=self._soft)
        binds = (excess + room > -_ACTIVE) & (net > _ACTIVE)
        return np.where(binds, net, 0.0) / rows.scale / self._cost_weight

    def _from_bounds(self) -> Floats:
        """For each row that bounds a variable directly, that variable's multiplier in the row's scale."""
        assert self._multipliers
        rows = self.rows
        return np.where(rows.places >= 0, (self._multipliers.bounds / self._scale)[rows.places] * rows.scale, 0)

    def _scaled_objective(self, elastic: bool) -> Any:
        preference = sum(self.program.preferences, casadi.MX(0))
        if elastic:
            return 1e-3 * preference
        return self._cost_weight * sum(self.program.penalties, self.program.cost) + preference

    def _weight_of_cost(self) -> float:
        """So that the dearest variable has the largest gradient."""
        cost = self.program.cost
        slope = casadi.Function("slope", [self._symbols], [casadi.gradient(cost, self._symbols)])(self.x).full().ravel()
        steepest = np.abs(slope[self.program.flat("low") < self.program.flat("high")]).max(initial=0) or 1.0
        return float(_LARGEST_GRADIENT / steepest)

    def _watch_near_limits(self) -> None:
        self._hard |= self._may_be_hard & self.rows.whole_days(self.rows.excess(self.x).max(axis=0) > -_NEAR)
        self._nlp = {}

    def _shut_overlaps(self) -> bool:
        """Of every pair, or the waste would only move to another."""
        one, other = np.hstack([np.zeros((2, 0), int), *self.program.exclusions])
        smaller = np.where(self.x[one] < self.x[other], one, other)
        if overlapping := bool((self.x[smaller] > _OVERLAP).any()):
            self._shut[smaller] = True
        return overlapping

    def _build(self, barrier: float, rough: bool) -> Any:
        rows = Expression(self.rows.cells, (1, len(self._hard)))
        sides, soft = np.nonzero(self._soft)
        slack = casadi.MX.sym("slack", len(soft))
        constraints = [self._equations, rows[:, self._hard].cells, (rows[:, soft] * SIDES[sides].T).cells - slack]
        problem = {
            "x": casadi.vertcat(self._symbols, slack),
            "f": self._objective + self._price * casadi.sum1(slack),
            "g": casadi.densify(casadi.vertcat(*constraints)),
        }
        quiet = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False, "no_nlp_grad": True}
        _load_ipopt()
        options = _OPTIONS | {"mu_init": barrier} | (_WARM if barrier < _COLD else {}) | (_ROUGH if rough else {})
        options |= {"max_wall_time": self.time_limit_s} if self.time_limit_s else {}
        return casadi.nlpsol("plan", "ipopt", problem, {"ipopt": options, **quiet})

    def _problem_data(self) -> dict[str, Floats]:
        rows = self.rows
        hard = self._hard
        soft = self._soft
        low, high = self.program.flat("low"), self.program.flat("high")
        rows.narrow(low, high, self._as_bounds)
        high[self._shut] = 0
        zeros = np.zeros(self._equations.numel())
        endless = np.full(soft.sum(), np.inf)
        slack = np.maximum(rows.excess(self.x)[soft] + rows.edges[soft] - self._soft_edges[soft], 0)
        given = {
            "x0": [self.x, slack],
            "lbx": [low / self._scale, np.zeros(len(slack))],
            "ubx": [high / self._scale, endless],
            "lbg": [zeros, -rows.edges[0, hard], -endless],
            "ubg": [zeros, rows.edges[1, hard], self._soft_edges[soft]],
        }
        if known := self._multipliers:
            given["lam_x0"] = [known.bounds, known.soft[soft] - self._price]
            given["lam_g0"] = [known.equations, known.hard[hard], known.soft[soft]]
        return {key: np.concatenate(parts) for key, parts in given.items()}


@cache
def _load_ipopt() -> None:
    """Its own copy of OpenBLAS reads this setting as it loads. The blocks are so small that more threads only spin."""
    given = os.environ.get("OPENBLAS_NUM_THREADS")
    os.environ["OPENBLAS_NUM_THREADS"] = given or "1"
    casadi.has_nlpsol("ipopt")
    if given is None:
        del os.environ["OPENBLAS_NUM_THREADS"]
