"""LU factorisation for network matrices whose pattern never changes.

The elimination order and the place of every fill-in are worked out once, so a factorisation is one pass over a list of
multiply-adds. There is no pivoting: the callers' matrices have strong diagonals, and the callers check their residuals.
"""

import heapq
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from hcng_base.arrays import Floats, Ints
from plant_models.compiled import inner


class Pattern(NamedTuple):
    """Entries are kept in one vector: the diagonal, then the upper triangle, then the lower, by turn of elimination."""

    order: Ints  # the unknown eliminated at each turn
    start: Ints  # where each turn's entries begin in `later`
    later: Ints  # the neighbours that are eliminated after it
    updated: Ints  # the slot that each multiply-add changes
    backward: Ints  # the turns, in the order of back substitution


Slots = dict[tuple[int, int], int]


def analyse(count: int, pairs: Iterable[tuple[int, int]]) -> tuple[Pattern, Slots]:
    """The pattern for `count` unknowns coupled in pairs, and the slot of each (row, column)."""
    turns = _minimum_degree(count, pairs)
    edges = [(pivot, other) for pivot, later in turns for other in later]
    slots = {(i, i): i for i in range(count)}
    slots |= {edge: count + k for k, edge in enumerate(edges)}
    slots |= {edge[::-1]: count + len(edges) + k for k, edge in enumerate(edges)}
    tables = (
        [pivot for pivot, _ in turns],
        np.cumsum([0] + [len(later) for _, later in turns]),
        [other for _, other in edges],
        [slots[row, column] for _, later in turns for row in later for column in later],
        _backward_order(turns),
    )
    return Pattern(*(np.array(table, np.uint32) for table in tables)), slots


def _backward_order(turns: list[tuple[int, list[int]]]) -> list[int]:
    """Level by level. The unknowns of one level do not need each other, so the processor can overlap them."""
    level: dict[int, int] = {}
    for pivot, later in reversed(turns):
        level[pivot] = 1 + max((level[other] for other in later), default=0)
    return sorted(range(len(turns)), key=lambda turn: (level[turns[turn][0]], len(turns[turn][1])))


def _minimum_degree(count: int, pairs: Iterable[tuple[int, int]]) -> list[tuple[int, list[int]]]:
    neighbours: dict[int, set[int]] = {i: set() for i in range(count)}
    for a, b in pairs:
        if a != b:
            neighbours[a].add(b)
            neighbours[b].add(a)
    queue = sorted((len(others), i) for i, others in neighbours.items())
    turns = []
    while queue:
        degree, pivot = heapq.heappop(queue)
        if pivot in neighbours and degree == len(neighbours[pivot]):
            later = neighbours.pop(pivot)
            turns.append((pivot, sorted(later)))
            for other in later:
                neighbours[other] |= later  # in place, since a copy would cost a hub as much as all its branches
                neighbours[other] -= {pivot, other}
                heapq.heappush(queue, (len(neighbours[other]), other))
    return turns


@inner
def factorise(pattern: Pattern, entries: Floats) -> None:
    """Overwrite the entries with their factors. The diagonal ends up holding reciprocals."""
    order, start, later, updated, _ = pattern
    upper, lower = entries[len(order) :], entries[len(order) + len(later) :]
    done = 0
    for turn in range(len(order)):
        inverse = 1.0 / entries[order[turn]]
        entries[order[turn]] = inverse
        for row in range(start[turn], start[turn + 1]):
            factor = lower[row] * inverse
            lower[row] = factor
            for column in range(start[turn], start[turn + 1]):
                entries[updated[done]] -= factor * upper[column]
                done += 1


@inner
def substitute(pattern: Pattern, factors: Floats, vector: Floats) -> None:
    """Overwrite a right-hand side with the solution."""
    order, start, later, _, backward = pattern
    upper, lower = factors[len(order) :], factors[len(order) + len(later) :]
    for turn in range(len(order)):
        known = vector[order[turn]]
        for k in range(start[turn], start[turn + 1]):
            vector[later[k]] -= lower[k] * known
    for turn in backward:
        rest = vector[order[turn]]
        for k in range(start[turn], start[turn + 1]):
            rest -= upper[k] * vector[later[k]]
        vector[order[turn]] = rest * factors[order[turn]]
