"""What is tried, step by step, when Ipopt does not solve a day."""

import logging
from collections.abc import Iterator

from dispatch.diagnosis import HAIR, conflict_in, nearest_point, solver_failure
from dispatch.model.core.day import Day
from dispatch.model.core.rows import Margins
from dispatch.solvers.ipopt import IpoptSolver
from dispatch.solvers.nlp import Termination

log = logging.getLogger(__name__)
_CAREFULLY = "Ipopt tries again, with a slower and more exact factorisation"


def solve_or_explain(solver: IpoptSolver, day: Day, *, rough: bool = False) -> None:
    """Leave the solver at a solution, or raise `NoPlanError`, which names the limits that conflict if any do."""
    for outcome in _attempts(solver, day, rough):
        if outcome.solved:
            return
        if outcome.out_of_time:
            break
    raise solver_failure(outcome, day)


def solve_with_margins(solver: IpoptSolver, margins: Margins) -> Termination:
    """From an earlier solution. Margins are soft, so only the solver's own arithmetic can fail."""
    outcome = solver.solve(margins)
    if outcome.solved or outcome.out_of_time or solver.careful:
        return outcome
    log.info(_CAREFULLY)
    solver.careful = True
    return solver.solve(margins)


def _attempts(solver: IpoptSolver, day: Day, rough: bool) -> Iterator[Termination]:
    """Each attempt follows the failure of the one before.

    An interior-point method needs some room within every limit. There is none where physics holds a value at its
    limit, as in a dead end behind a source whose pressure is the highest allowed. The point nearest to keeping every
    limit shows where that is so.
    """
    yield solver.solve(rough=rough)

    log.info("Ipopt found no plan from its first start, so it looks for any point that keeps every limit")
    nearest, outcome = nearest_point(solver)
    if not outcome.solved:
        yield outcome
        return
    if conflict := conflict_in(nearest, day):
        raise conflict
    solver.widen(nearest.rows.excess(nearest.x) > -HAIR, by=2 * HAIR)
    solver.waive()
    solver.restart(nearest.point)
    yield solver.solve(rough=rough)

    log.info(_CAREFULLY)
    solver.careful = True
    solver.restart(nearest.point)
    yield solver.solve(rough=rough)


def warn_of_linepack(solver: IpoptSolver) -> None:
    """A case whose loads or pressures end the day unlike they began may leave no way to restore the line pack."""
    rows = solver.rows
    short_mwh = (rows.excess(solver.x) * rows.scale)[:, rows.waivable].max(initial=0) if solver.waived else 0.0
    if short_mwh > 0:
        log.warning(
            "Warning: no plan restores the line pack. This one ends with %.3g MWh less in the pipes, which its "
            "cost leaves out, and which matters if the day is repeated.",
            short_mwh,
        )
