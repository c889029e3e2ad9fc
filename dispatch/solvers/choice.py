"""Solving a problem with the back end that was asked for, or with the best one at hand."""

import logging
import math
from dataclasses import replace
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType

import numpy as np
from scipy import sparse

from dispatch.solvers.problem import ONE, Effort, LicenceError, Problem, Solution, Status
from dispatch.solvers.watch import Watch
from hcng_base.arrays import Floats
from hcng_base.errors import InputError, NoPlanError

log = logging.getLogger(__name__)
_USUAL = Effort()
_EXTRAS = {"scip": "PySCIPOpt", "gurobi": "gurobipy"}
_ROUNDING = 1e-9


def require_available(name: str) -> None:
    """Raises InputError unless that solver is installed and licensed. What size it may solve shows only later."""
    if name in _EXTRAS:
        _back_end(name)
    if name == "gurobi":
        try:
            _back_end(name).environment().close()
        except LicenceError as error:
            raise _unlicensed(error) from None


def solve(problem: Problem, effort: Effort = _USUAL, start: Floats | None = None) -> Solution:
    """`start` is a guess for a problem with integers. NaN in it leaves a value for the solver to fill in."""
    _check(problem, effort)
    problem = _tidy(problem)
    if effort.solver == "auto" and find_spec("gurobipy"):
        try:
            return _solve(problem, effort._replace(solver="gurobi"), start)
        except (LicenceError, InputError) as error:
            _say_once(str(error))
    name = _open_solver(problem) if effort.solver in ("auto", "ipopt") else effort.solver
    try:
        return _solve(problem, effort._replace(solver=name), start)
    except LicenceError as error:
        raise _unlicensed(error) from None


def _check(problem: Problem, effort: Effort) -> None:
    if effort.solver == "ipopt" and problem.whole.any():
        raise InputError(
            '`solver="ipopt"` cannot make the on/off or whole-number decisions needed here; use `solver="auto"`'
        )
    if effort.solver == "highs" and problem.cones:
        raise InputError('`solver="highs"` solves linear problems only, and this one is conic; use `solver="auto"`')
    ranges = np.concatenate([problem.low, problem.high, problem.row_low, problem.row_high])
    if np.isnan(ranges).any() or not np.isfinite(np.r_[problem.cost, problem.constant, problem.matrix.data]).all():
        raise NoPlanError("the model holds a number that is not finite; look for extreme values in the case")


def _open_solver(problem: Problem) -> str:
    """Ipopt is not among them, since it proves no bound."""
    if not problem.cones:
        return "highs"
    return "scip" if problem.whole.any() else "clarabel"


def _solve(problem: Problem, effort: Effort, start: Floats | None) -> Solution:
    back_end = _back_end(effort.solver)
    if plain := _by_inspection(problem, effort):
        return plain
    solution: Solution = back_end.solve(problem, effort, start)
    if solution.status is not Status.UNBOUNDED:
        return solution
    # Solvers say so of any cost that falls without end along some ray, even if no point is feasible.
    left_s = None if effort.time_limit_s is None else effort.time_limit_s - solution.time_s
    free = back_end.solve(replace(problem, cost=0 * problem.cost), effort._replace(time_limit_s=left_s), None)
    status = Status.INFEASIBLE if free.status is Status.UNBOUNDED else free.status
    return solution._replace(
        status=status if free.x is None else Status.UNBOUNDED,
        bound=math.inf if status is Status.INFEASIBLE else -math.inf,
        time_s=solution.time_s + free.time_s,
    )


def _by_inspection(problem: Problem, effort: Effort) -> Solution | None:
    """An empty range, or no variable at all: each solver takes these its own way."""
    low, high = np.r_[problem.low, problem.row_low], np.r_[problem.high, problem.row_high]
    if (low > high + _ROUNDING).any() or np.isposinf(low).any() or np.isneginf(high).any():
        return Watch(problem, effort).solution(Status.INFEASIBLE)
    if len(problem.cost):
        return None
    status = Status.OPTIMAL if (low <= _ROUNDING).all() and (high >= -_ROUNDING).all() else Status.INFEASIBLE
    return Watch(problem, effort).solution(status, np.zeros(0), problem.constant)


def _tidy(problem: Problem) -> Problem:
    """Each matrix entry once, whole ranges for whole numbers, and the signs by which solvers know cones as convex."""
    matrix = sparse.csr_array(problem.matrix, dtype=float, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    low = np.where(problem.whole, np.ceil(problem.low - _ROUNDING), problem.low)
    high = np.where(problem.whole, np.floor(problem.high + _ROUNDING), problem.high)
    ends = [end for cone in problem.cones for end in (cone.first, cone.second) if end != ONE]
    low[ends] = np.maximum(low[ends], 0)
    return replace(problem, matrix=matrix, low=low, high=high)


def _back_end(name: str) -> ModuleType:
    try:
        return import_module(f"dispatch.solvers.{name}")
    except ImportError as error:
        if name not in _EXTRAS:
            raise
        remedy = f"install it with: pip install 'hcng-sim[{name}]'"
        raise InputError(f"the solver {name} needs {_EXTRAS[name]} ({error}); {remedy}") from None


def _unlicensed(error: LicenceError) -> InputError:
    remedy = 'set GRB_LICENSE_FILE to a full and current licence, or use `solver="auto"`'
    return InputError(f'`solver="gurobi"` cannot be used: {error}; {remedy}')


@cache
def _say_once(reason: str) -> None:
    log.warning("Using an open solver in place of Gurobi: %s", reason)
