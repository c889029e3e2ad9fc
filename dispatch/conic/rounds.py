"""Qiu's loop (his section IV) around Liu's problem: the penalty grows and the bounds close in, until the laws hold."""

import logging
import time
from typing import NamedTuple

import numpy as np

from dispatch.conic.envelopes import solve_convex
from dispatch.conic.expansion import Expansion, Levels, Reference
from dispatch.conic.intervals import Box, implied_box
from dispatch.conic.lifted import Lifted, Power, Product, SignedSquare
from dispatch.solvers.building import continuous, with_fixed
from dispatch.solvers.choice import solve
from dispatch.solvers.problem import Effort, Problem, Solution, Status
from hcng_base.arrays import Floats, Ints

log = logging.getLogger(__name__)
_BIG_M = 10.0  # times a variable's usual size, where nothing else bounds it
_FIRST_PENALTY = 1e-4  # where the dearest variable's usual cost is 1
_MOST_PENALTY = 10.0
_GROWTH = 2.0  # of the penalty, from one stage to the next
_SHRINKING = 0.5
_CARRIER_ROOM = 8.0
_COST_CHANGE = 1e-4  # Qiu's δ1
_RESIDUAL = 1e-3  # his δ2 and δ3
_USUAL_ROUNDS = 10
_ROUNDS_IN_HAND = 5
_MOST_ROUNDS = 60


class Iterate(NamedTuple):
    """`z` satisfies every definition, and `residual` is how far that leaves the worst row, in its own scale."""

    z: Floats
    cost: float
    residual: float


class MisocpResult(NamedTuple):
    """`status` is OPTIMAL if the loop converged. A round is cut short if its time ends before the gap is reached."""

    best: Iterate | None
    status: Status
    rounds: int
    rounds_cut_short: int


def search(lifted: Lifted, hvf: Ints, bits: int, effort: Effort) -> MisocpResult:
    """`hvf` lists the columns to expand. The time limit is shared among the rounds.

    Qiu closes in after every round. Here a round that lowered the cost is repeated from its solution, so that the box
    does not close before the HVF has had time to move.
    """
    deadline_s = time.perf_counter() + (effort.time_limit_s or np.inf)
    widest = _widest_box(lifted)
    hvf = hvf[widest.high[hvf] > widest.low[hvf]]
    latest: Iterate | None = None
    best = latest
    stage = 0.0
    cut_short = 0
    for count in range(1, _MOST_ROUNDS + 1):
        share = _SHRINKING**stage
        penalty = min(_FIRST_PENALTY * _GROWTH**stage, _MOST_PENALTY)
        expansion = Expansion(
            lifted,
            _box_around(lifted, widest, latest.z, share) if latest else widest,
            _levels(widest, hvf, bits, latest.z if latest else None, share, count),
            Reference(latest.z, penalty) if latest else None,
        )
        solution = _solve_round(expansion, effort, deadline_s, max(_USUAL_ROUNDS + 1 - count, _ROUNDS_IN_HAND))
        cut_short += solution.status is Status.TIME_LIMIT
        if solution.x is None:
            log.info("Round %d: %s", count, solution.status.value)
            if latest is None:
                return MisocpResult(None, solution.status, count, cut_short)
            stage = max(stage - 1.5, 0)  # the box had closed around a point too far from the laws
        else:
            before = latest.cost if latest else -np.inf
            latest = _iterate(lifted, solution.x)
            best = min(best or latest, latest, key=lambda point: (max(point.residual, _RESIDUAL), point.cost))
            log.info("Round %d: cost %s, residual %.1e", count, f"{latest.cost:,.0f}", latest.residual)
            saved = before - latest.cost
            trifle = _COST_CHANGE * abs(latest.cost)
            if abs(saved) <= trifle and latest.residual <= _RESIDUAL:
                return MisocpResult(best, Status.OPTIMAL, count, cut_short)
            stage += saved <= trifle
        if time.perf_counter() >= deadline_s:
            return MisocpResult(best, Status.TIME_LIMIT, count, cut_short)
    return MisocpResult(best, Status.FAILED, _MOST_ROUNDS, cut_short)


def _iterate(lifted: Lifted, x: Floats) -> Iterate:
    z = lifted.complete(x, rounded=False)
    return Iterate(z, float(lifted.cost @ z + lifted.constant), float(lifted.violations(z).max(initial=0)))


def _arguments(lifted: Lifted) -> tuple[Ints, Ints]:
    """The columns whose range decides how close an envelope is, and those among them that only multiply a fraction.

    A square that is only paid for needs no envelope.
    """
    products = lifted.atoms(Product).values()
    powers = lifted.atoms(Power)
    carriers = {second for first, second in products if lifted.fractions[first]}
    others = {first for first, _ in products} | {second for first, second in products if not lifted.fractions[first]}
    others |= {atom.base for atom in lifted.atoms(SignedSquare).values()}
    used = {*lifted.matrix.indices, *carriers, *others, *(atom.base for atom in powers.values())}
    others |= {atom.base for c, atom in powers.items() if c in used or atom.exponent != 2 or lifted.cost[c] < 0}
    return np.array(sorted(others | carriers), int), np.array(sorted(carriers - others), int)


def _widest_box(lifted: Lifted) -> Box:
    """The implied bounds, with Liu's big M for the programme's own variables first, then for what is still endless."""
    box = implied_box(lifted)
    arguments, _ = _arguments(lifted)
    for columns in (arguments[arguments < len(lifted.scale)], arguments):
        low, high = box.low.copy(), box.high.copy()
        low[columns] = np.where(np.isinf(low), np.minimum(high, 0) - _BIG_M, low)[columns]
        high[columns] = np.where(np.isinf(high), np.maximum(low, 0) + _BIG_M, high)[columns]
        box = implied_box(lifted, Box(low, high))
    return box


def _box_around(lifted: Lifted, widest: Box, z: Floats, share: float) -> Box:
    """Qiu's (70), with a share of the range in place of a share of the value, since flows pass through zero.

    What only multiplies a fraction keeps more room, or no injection could move the HVF by a whole level.
    """
    columns, carriers = _arguments(lifted)
    box = Box(widest.low.copy(), widest.high.copy())
    low, high = widest.at(columns)
    centre = np.clip(z[columns], low, high)
    reach = share * (high - low) / 2
    reach[np.isin(columns, carriers)] *= _CARRIER_ROOM
    box.narrow(columns, Box(centre - reach, centre + reach))
    return box


def _levels(widest: Box, hvf: Ints, bits: int, z: Floats | None, share: float, count: int) -> Levels:
    """Liu's levels at first; then as many over the narrowed range, with the last choice among them."""
    low, high = widest.at(hvf)
    step = share * (high - low) / 2**bits
    if z is None:
        return Levels(hvf, low, step, bits)
    below = 2 ** (bits - 1) - count % 2  # an even number of levels has no middle one
    return Levels(hvf, z[hvf] - step * np.clip(np.floor((z[hvf] - low) / step + 1e-3), 0, below), step, bits)


def _solve_round(expansion: Expansion, effort: Effort, deadline_s: float, rounds_left: int) -> Solution:
    """Branch and bound, unless rounding comes within the gap. Alone, it is slow to find any point on the levels."""
    problem = expansion.problem()
    relaxed = _solve_continuous(problem, {}, deadline_s)
    if relaxed.status is Status.INFEASIBLE:
        return relaxed
    start = relaxed._replace(x=None, cost=np.inf)
    if relaxed.x is not None:
        for hvf in _guesses(expansion, relaxed.x[expansion.levels.columns]):
            trial = _solve_continuous(problem, expansion.nearest_integers(hvf, relaxed.x), deadline_s)
            start = min(start, trial, key=lambda solution: solution.cost)
    log.debug("Relaxed %s, rounded %s", relaxed.cost, start.cost)
    if start.x is not None and start.cost - relaxed.bound <= effort.gap * abs(start.cost):
        return start._replace(status=Status.OPTIMAL)
    left_s = (deadline_s - time.perf_counter()) / (1 if start.x is None else rounds_left)
    found = solve(problem, effort._replace(time_limit_s=_limit(left_s)), start.x)
    log.debug("Searched %s", found[2:])
    return found._replace(x=start.x, cost=start.cost) if start.cost < found.cost else found


def _guesses(expansion: Expansion, wanted: Floats) -> list[Floats]:
    """From the relaxed HVF back to the last round's; at first, a steady one, and the lowest."""
    if not len(wanted):
        return [wanted]
    if expansion.reference is None:
        return [wanted, np.full(len(wanted), wanted.mean()), expansion.levels.lowest]
    last = expansion.reference.z[expansion.levels.columns]
    return [last + part * (wanted - last) for part in (1, 0.5, 0.25, 0)]


def _solve_continuous(problem: Problem, fixed: dict[int, int], deadline_s: float) -> Solution:
    problem = with_fixed(problem, np.array(list(fixed), int), list(fixed.values()))
    return solve_convex(continuous(problem), _limit(deadline_s - time.perf_counter()))


def _limit(left_s: float) -> float | None:
    return max(left_s, 1e-3) if np.isfinite(left_s) else None
