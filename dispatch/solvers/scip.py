"""Mixed-integer linear and conic problems with SCIP."""

import logging
import math
from typing import Any

import numpy as np
import pyscipopt
from pyscipopt.scip import Expr, ExprCons, Term

from dispatch.solvers.problem import ONE, Effort, Problem, Solution, Status
from dispatch.solvers.watch import Watch
from hcng_base.arrays import Floats

log = logging.getLogger(__name__)
_STATUSES = {
    "optimal": Status.OPTIMAL,
    "gaplimit": Status.OPTIMAL,
    "timelimit": Status.TIME_LIMIT,
    "infeasible": Status.INFEASIBLE,
    "unbounded": Status.UNBOUNDED,
    "inforunbd": Status.UNBOUNDED,
}
_EVENTS = [pyscipopt.SCIP_EVENTTYPE.BESTSOLFOUND, pyscipopt.SCIP_EVENTTYPE.DUALBOUNDIMPROVED]


def solve(problem: Problem, effort: Effort, start: Floats | None) -> Solution:
    """Solve a linear or conic problem, with or without integers, with SCIP."""
    watch = Watch(problem, effort)
    model = pyscipopt.Model()
    model.hideOutput()
    variables = _load(model, problem)
    if start is not None:
        _suggest(model, variables, start)

    def note(*_: object) -> None:
        watch.cost, watch.bound = _number(model, model.getPrimalbound()), _number(model, model.getDualbound())

    model.attachEventHandlerCallback(note, _EVENTS)
    model.setParam("misc/catchctrlc", False)  # its own handler prints to standard output
    model.setParam("limits/gap", effort.gap)
    model.setParam("limits/time", min(watch.left_s, model.infinity()))
    try:
        watch.run(model.optimizeNogil, model.interruptSolve)
    except Exception as error:  # PySCIPOpt raises nothing narrower, as when the LP solver gives up
        log.warning("%s", error)
        return watch.solution(Status.FAILED)
    word = model.getStatus()
    log.debug("SCIP: %s", word)
    best = model.getBestSol() if model.getNSols() else None
    x = None if best is None else np.array([model.getSolVal(best, variable) for variable in variables])
    bound = _number(model, model.getDualbound()) if word in _STATUSES else -math.inf
    solution = watch.solution(_STATUSES.get(word, Status.FAILED), x, bound)
    model.free()  # the event handler ties it into a cycle, which would keep the whole tree in memory
    return solution


def _load(model: Any, problem: Problem) -> list[Any]:
    columns = zip(problem.whole, problem.low.tolist(), problem.high.tolist(), problem.cost.tolist(), strict=True)
    variables = [model.addVar("", "I" if whole else "C", low, high, cost) for whole, low, high, cost in columns]
    model.addObjoffset(problem.constant)
    terms = [Term(variable) for variable in variables]
    matrix = problem.matrix
    entries = list(zip([terms[column] for column in matrix.indices], matrix.data.tolist(), strict=True))
    rows = zip(matrix.indptr[:-1], matrix.indptr[1:], problem.row_low.tolist(), problem.row_high.tolist(), strict=True)
    for begin, end, low, high in rows:
        model.addCons(ExprCons(Expr(dict(entries[begin:end])), low, high))
    for members, *ends in problem.cones:
        first, second = (1.0 if end == ONE else variables[end] for end in ends)
        model.addCons(pyscipopt.quicksum(variables[i] * variables[i] for i in members) - first * second <= 0)
    return variables


def _suggest(model: Any, variables: list[Any], start: Floats) -> None:
    known = np.isfinite(start)
    guess = model.createSol() if known.all() else model.createPartialSol()
    for i in np.flatnonzero(known):
        model.setSolVal(guess, variables[i], start[i])
    model.setParam("heuristics/completesol/maxunknownrate", 1.0)
    model.addSol(guess)


def _number(model: Any, value: float) -> float:
    return math.copysign(math.inf, value) if model.isInfinity(abs(value)) else value
