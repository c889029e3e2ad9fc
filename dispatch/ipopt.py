"""Solving a programme with Ipopt, again and again as its margins change."""

import logging
import os
import time
from collections.abc import Mapping
from functools import cache
from typing import Any, NamedTuple

import casadi
import numpy as np

from dispatch.model.algebra import Table
from dispatch.model.program import Program
from scenarios.arrays import Floats

log = logging.getLogger(__name__)
# How far inside a limit to stay at each knot, by channel and side (1 for the upper bound, -1 for the lower).
Margins = Mapping[tuple[str, int], Floats]

_NEAR, _BROKEN = 0.15, 1e-6  # of a limit's scale
_LARGEST_GRADIENT = 100.0
_SOLVED = ("Solve_Succeeded", "Solved_To_Acceptable_Level")
_OPTIONS = {
    "print_level": 0,
    "sb": "yes",
    "max_iter": 400,
    "tol": 1e-6,
    "constr_viol_tol": 1e-6,
    "acceptable_tol": 1e-4,
    "acceptable_constr_viol_tol": 1e-5,
    "acceptable_iter": 8,
    "nlp_scaling_method": "none",  # the model scales itself
    "mu_strategy": "monotone",
    "mumps_pivot_order": 5,  # METIS: the default ordering fills in badly on a problem that is long in time
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
    "mumps_mem_percent": 50,
    "fast_step_computation": "yes",
}
_WARM = {"warm_start_init_point": "yes", "mu_init": 1e-4} | {
    f"warm_start_{what}": 1e-4
    for what in ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push")
}


class Outcome(NamedTuple):
    status: str
    iterations: int
    residual: float

    @property
    def solved(self) -> bool:
        return self.status in _SOLVED


class Solver:
    """Holds the latest point. Limits that rarely bind join the problem once a solution comes near them.

    An `elastic` solver ignores cost and breaks the limits as little as it can.
    """

    def __init__(self, program: Program, start: Mapping[str, Floats] | None = None, *, elastic: bool = False) -> None:
        self.program, self._elastic, limits = program, elastic, program.limits
        self._symbols, self._scale = program.symbols, program.flat("scale")
        starts = [
            np.broadcast_to((start or {}).get(name, v.start), v.scale.shape) for name, v in program.variables.items()
        ]
        self._x = np.concatenate([values.ravel() for values in starts]) / self._scale
        self._equations = casadi.vertcat(casadi.MX(0, 1), *(equation.cells for equation in program.equations))
        self._rows = casadi.vertcat(casadi.MX(0, 1), *((limit.values / limit.scale).cells for limit in limits))
        self._evaluate_rows = casadi.Function("rows", [self._symbols], [self._rows])
        self._row_scale = _joined([limit.scale for limit in limits])
        plain = [
            np.full(limit.scale.shape, -1) if elastic or limit.values.places is None else limit.values.places
            for limit in limits
        ]
        self._places = _joined(plain).astype(int)  # the variable that a row bounds directly, or -1
        self._low, self._high = self._bounds({})
        self._optional = _joined([np.full(limit.scale.shape, limit.rarely_binds) for limit in limits]) > 0
        self._possible = np.isfinite([self._low, self._high]).any(axis=0) & (self._places < 0)
        self._active = self._possible & (~self._optional | elastic)
        self._objective = self._scaled_objective()
        self._multipliers: tuple[Floats, Floats, Floats] | None = None
        self._nlp: dict[bool, Any] = {}
        self.solve_time_s = 0.0
        if start:
            self._watch_near_limits()

    def solve(self, margins: Margins | None = None) -> Outcome:
        self._low, self._high = self._bounds(margins or {})
        iterations = 0
        while True:
            if self._multipliers and (self.excess() > _BROKEN)[self._possible & ~self._active].any():
                self._watch_near_limits()
            outcome = self.solve_once()
            if not outcome.solved and self._multipliers:  # a warm start can strand it
                self._multipliers = None
                outcome = self.solve_once()
            iterations += outcome.iterations
            if not outcome.solved or not (self.excess() > _BROKEN)[self._possible & ~self._active].any():
                return outcome._replace(iterations=iterations)

    def values(self, *tables: Table) -> list[Floats]:
        results = casadi.Function("values", [self._symbols], [table.cells for table in tables]).call([self._x])
        return [result.full().reshape(table.shape) for result, table in zip(results, tables, strict=True)]

    @property
    def point(self) -> dict[str, Floats]:
        """Every variable by name: a start for another programme of the same day."""
        return {name: self._x[v.places] * v.scale for name, v in self.program.variables.items()}

    def excess(self) -> Floats:
        """How far each row of the limits lies beyond its bounds, in its scale; negative within them."""
        rows = self._evaluate_rows(self._x).full().ravel()
        return np.maximum(rows - self._high, self._low - rows)

    def headroom(self) -> dict[tuple[str, int], Floats]:
        """How far the worst path stays inside each limit at each knot, margins aside; infinite where it has no bound."""
        found: dict[tuple[str, int], Floats] = {}
        limits, values = self.program.limits, self._evaluate_rows(self._x).full().ravel() * self._row_scale
        knots = 1 + max(limit.knots.max(initial=0) for limit in limits)
        for limit, table in zip(limits, self.by_limit(values), strict=True):
            for side, gaps in ((1, limit.high - table), (-1, table - limit.low)):
                for channel, gap in zip(limit.channels, gaps, strict=True):
                    np.minimum.at(found.setdefault((channel, side), np.full(knots, np.inf)), limit.knots, gap)
        return found

    def by_limit(self, rows: Floats) -> list[Floats]:
        limits = self.program.limits
        parts = np.split(rows, np.cumsum([limit.scale.size for limit in limits]))
        return [part.reshape(limit.scale.shape) for part, limit in zip(parts, limits, strict=False)]

    @property
    def shadow_prices(self) -> Floats:
        """Of each row of the limits: positive where the upper bound holds the solution back, negative for the lower."""
        assert self._multipliers
        return self._multipliers[2]

    def _bounds(self, margins: Margins) -> tuple[Floats, Floats]:
        lows, highs = [], []
        for limit in self.program.limits:
            low, high = limit.low.copy(), limit.high.copy()
            for row, channel in enumerate(limit.channels if margins else []):
                if (channel, 1) in margins:
                    high[row] -= margins[channel, 1][limit.knots]
                if (channel, -1) in margins:
                    low[row] += margins[channel, -1][limit.knots]
            lows.append(low)
            highs.append(high)
        return _joined(lows) / self._row_scale, _joined(highs) / self._row_scale

    def _scaled_objective(self) -> Any:
        cost, preference = sum(self.program.costs.values(), casadi.MX(0)), sum(self.program.preferences, casadi.MX(0))
        gradient = casadi.Function("slope", [self._symbols], [casadi.gradient(cost, self._symbols)])(self._x).full()
        steepest = np.abs(gradient.ravel()[self.program.flat("low") < self.program.flat("high")]).max(initial=0) or 1.0
        return 1e-3 * preference if self._elastic else _LARGEST_GRADIENT / steepest * cost + preference

    def _watch_near_limits(self) -> None:
        """Take in every knot of an element that comes near a limit at any."""
        near = [
            np.broadcast_to((part > -_NEAR).any(axis=1, keepdims=True), part.shape)
            for part in self.by_limit(self.excess())
        ]
        self._active |= self._possible & (_joined(near) > 0)
        self._nlp = {}

    def _build(self, warm: bool) -> Any:
        symbols, objective = self._symbols, self._objective
        rows = Table(self._rows, (1, len(self._active)))[:, self._active].cells
        if self._elastic:
            over, under = (casadi.MX.sym(name, rows.numel()) for name in ("over", "under"))
            symbols, rows = casadi.vertcat(symbols, over, under), rows - over + under
            objective += casadi.sum1(over + under)
        problem = {"x": symbols, "f": objective, "g": casadi.densify(casadi.vertcat(self._equations, rows))}
        options = {
            "ipopt": _OPTIONS | (_WARM if warm else {}),
            "print_time": False,
            "show_eval_warnings": False,
            "calc_lam_p": False,
            "no_nlp_grad": True,
        }
        _load_ipopt()
        return casadi.nlpsol("plan", "ipopt", problem, options)

    def _variable_bounds(self) -> tuple[Floats, Floats]:
        low, high, rows = self.program.flat("low"), self.program.flat("high"), self._places >= 0
        np.maximum.at(low, self._places[rows], (self._low * self._row_scale)[rows])
        np.minimum.at(high, self._places[rows], (self._high * self._row_scale)[rows])
        return low / self._scale, high / self._scale

    def solve_once(self) -> Outcome:
        """With the limits watched so far, whether or not the others hold."""
        low, high = self._variable_bounds()
        if (overlap := max((low - high).max(initial=0), (self._low - self._high).max(initial=0))) > 0:
            return Outcome("Infeasible_Problem_Detected", 0, overlap)
        warm, count, active = self._multipliers is not None, self._equations.numel(), self._active
        if warm not in self._nlp:
            self._nlp[warm] = self._build(warm)
        spare = np.zeros(2 * active.sum() * self._elastic)
        given = {"x0": np.append(self._x, spare), "lbx": np.append(low, spare), "ubx": np.append(high, spare + np.inf)}
        given |= {
            "lbg": np.append(np.zeros(count), self._low[active]),
            "ubg": np.append(np.zeros(count), self._high[active]),
        }
        if self._multipliers:
            given |= {
                "lam_x0": self._multipliers[0],
                "lam_g0": np.append(self._multipliers[1], self._multipliers[2][active]),
            }
        began_s = time.perf_counter()
        result = {key: value.full().ravel() for key, value in self._nlp[warm](**given).items()}
        self.solve_time_s += time.perf_counter() - began_s
        stats = self._nlp[warm].stats()
        if stats["return_status"] in ("NonIpopt_Exception_Thrown", "User_Requested_Stop"):  # how Ctrl-C comes back
            raise KeyboardInterrupt
        residual = np.maximum(result["g"] - given["ubg"], given["lbg"] - result["g"]).max(initial=0)
        outcome = Outcome(stats["return_status"], stats["iter_count"], float(residual))
        log.debug(
            "Ipopt: %d variables, %d rows, %s, %.1f s",
            len(low),
            len(result["g"]),
            outcome,
            time.perf_counter() - began_s,
        )
        if outcome.solved:
            prices = np.zeros(len(active))
            prices[active] = result["lam_g"][count:]
            self._x, self._multipliers = result["x"][: len(low)], (result["lam_x"], result["lam_g"][:count], prices)
        return outcome


@cache
def _load_ipopt() -> None:
    """Its own copy of OpenBLAS reads this setting as it loads. The blocks are so small that more threads only spin."""
    given = os.environ.get("OPENBLAS_NUM_THREADS")
    os.environ["OPENBLAS_NUM_THREADS"] = given or "1"
    casadi.has_nlpsol("ipopt")
    if given is None:
        del os.environ["OPENBLAS_NUM_THREADS"]


def _joined(arrays: list[Any]) -> Floats:
    return np.concatenate([np.zeros(0), *(array.ravel() for array in arrays)])
