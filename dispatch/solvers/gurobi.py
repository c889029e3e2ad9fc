"""Mixed-integer linear and conic problems with Gurobi, as far as its licence reaches."""

import logging
import math
from typing import Any

import gurobipy
import numpy as np
from gurobipy import GRB

from dispatch.solvers.problem import ONE, Effort, LicenceError, Problem, Solution, Status
from dispatch.solvers.watch import Watch
from hcng_base.arrays import Floats

log = logging.getLogger(__name__)
_STATUSES = {
    GRB.OPTIMAL: Status.OPTIMAL,
    GRB.TIME_LIMIT: Status.TIME_LIMIT,
    GRB.INFEASIBLE: Status.INFEASIBLE,
    GRB.UNBOUNDED: Status.UNBOUNDED,
    GRB.INF_OR_UNBD: Status.UNBOUNDED,
}
_OPTIONS = {"Threads": 1, "IntFeasTol": 1e-6}  # as the other back ends
_TOO_LARGE = "its licence is size-limited, and the model is too large for it"

# What the licence has refused in this process, so that no model is built and no licence server asked in vain.
_refusals: list[str] = []
_refused_sizes: list[Floats] = []


def environment() -> Any:
    """Takes the licence, which a floating one lends only until the environment is closed."""
    if not _refusals:
        try:
            return gurobipy.Env(params={"OutputFlag": 0})  # given at the start, it holds back the banner too
        except gurobipy.GurobiError as error:
            fault = "its licence has expired" if "expired" in str(error).lower() else "it has no valid licence"
            _refusals.append(f"{fault} ({str(error).strip()})")
    raise LicenceError(_refusals[0])


def solve(problem: Problem, effort: Effort, start: Floats | None) -> Solution:
    """Solve with Gurobi. Raises `LicenceError` if its licence does not cover the problem."""
    watch = Watch(problem, effort)
    size = np.array([*problem.matrix.shape, bool(problem.cones)])
    if any((size >= refused).all() for refused in _refused_sizes):
        raise LicenceError(_TOO_LARGE)
    env = environment()
    model = gurobipy.Model(env=env)
    try:
        solution = _optimise(model, _load(model, problem, start), effort, watch)
    except gurobipy.GurobiError as error:
        if error.errno == GRB.Error.SIZE_LIMIT_EXCEEDED:
            _refused_sizes.append(size)
            raise LicenceError(_TOO_LARGE) from None
        log.warning("Gurobi: %s", error)
        solution = watch.solution(Status.FAILED)
    finally:
        if not watch.stopped:  # or else it may still be at work
            model.close()
            env.close()
    return solution


def _load(model: Any, problem: Problem, start: Floats | None) -> Any:
    kinds = np.where(problem.whole, GRB.INTEGER, GRB.CONTINUOUS)
    x = model.addMVar(len(kinds), lb=problem.low, ub=problem.high, obj=problem.cost, vtype=kinds)
    model.ObjCon = problem.constant
    equal = problem.row_low == problem.row_high
    for sense, edge, rows in (
        ("=", problem.row_low, equal),
        (">", problem.row_low, ~equal),
        ("<", problem.row_high, ~equal),
    ):
        if (kept := rows & np.isfinite(edge)).any():
            model.addMConstr(problem.matrix[kept], x, sense, edge[kept])
    variables = x.tolist()
    for members, *ends in problem.cones:
        first, second = (1.0 if end == ONE else variables[end] for end in ends)
        squares = gurobipy.QuadExpr()
        chosen = [variables[i] for i in members]
        squares.addTerms([1.0] * len(chosen), chosen, chosen)
        model.addQConstr(squares - first * second, GRB.LESS_EQUAL, 0.0)
    if start is not None and problem.whole.any():
        x.Start = np.where(np.isfinite(start), start, GRB.UNDEFINED)
    return x


def _optimise(model: Any, x: Any, effort: Effort, watch: Watch) -> Solution:
    def note(_: object, where: int) -> None:
        if where == GRB.Callback.MIP:
            watch.cost = _number(model.cbGet(GRB.Callback.MIP_OBJBST))
            watch.bound = _number(model.cbGet(GRB.Callback.MIP_OBJBND))

    for name, value in (_OPTIONS | {"MIPGap": effort.gap, "TimeLimit": watch.left_s}).items():
        model.setParam(name, value)
    watch.run(lambda: model.optimize(note), model.terminate)
    log.debug("Gurobi: status %d", model.Status)
    status = _STATUSES.get(model.Status, Status.FAILED)
    bound = -math.inf
    if status is Status.OPTIMAL:
        bound = getattr(model, "ObjBound", model.ObjVal)
    elif status is Status.TIME_LIMIT and model.IsMIP:
        bound = getattr(model, "ObjBound", bound)
    found = model.SolCount and (model.IsMIP or status is Status.OPTIMAL)  # a barrier iterate need not be feasible
    return watch.solution(status, x.X if found else None, _number(bound))


def _number(value: float) -> float:
    return math.copysign(math.inf, value) if abs(value) >= GRB.INFINITY else value
