"""Positions for the nodes of a graph: those that are known, and a layout for the rest."""

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import shortest_path
from scipy.spatial import KDTree

from hcng_base.arrays import Floats, Ints

EXTENT = 1000.0  # the longer side of a diagram, before crowded nodes are moved apart
_PIVOTS = 50
_MOST_FOR_STRESS = 700  # beyond this many nodes, the distances between all pairs cost too much
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))


def place(known: Floats, edges: Ints) -> Floats:
    """A row of x and y for each node, with y downwards. `known` has y upwards, and NaN where there is no position."""
    count, given = len(known), np.isfinite(known.sum(axis=1))
    if count < 2:
        return np.zeros((count, 2))
    located = 2 * given.sum() >= count and np.ptp(known[given], axis=0).max() > 0
    points = _filled(known * [1, -1], given, edges) if located else _laid_out(count, edges)
    middle = (points.min(axis=0) + points.max(axis=0)) / 2
    points = EXTENT * (0.5 + (points - middle) / (np.ptp(points, axis=0).max() or 1))
    points = _spread(points, gap=min(0.78 / np.sqrt(count), 0.15) * EXTENT)
    return points - points.min(axis=0)


def _filled(known: Floats, given: np.ndarray, edges: Ints) -> Floats:
    """A node without a position goes to the mean of its neighbours."""
    points = np.where(given[:, None], known, known[given].mean(axis=0))
    links = _adjacency(len(known), edges)
    degree = np.asarray(links.sum(axis=1)).ravel()
    free = ~given & (degree > 0)
    for _ in range(50 * free.any()):
        points[free] = (links @ points)[free] / degree[free, None]
    return points


def _adjacency(count: int, edges: Ints) -> coo_matrix:
    links = coo_matrix((np.ones(len(edges)), (edges[:, 0], edges[:, 1])), shape=(count, count))
    return (links + links.T).tocsr()


def _laid_out(count: int, edges: Ints) -> Floats:
    """Distance on the page follows the number of hops: scaling from pivots, then stress majorisation."""
    small = count <= _MOST_FOR_STRESS
    pivots = np.arange(count) if small else np.linspace(0, count - 1, _PIVOTS).astype(int)
    hops = shortest_path(_adjacency(count, edges), unweighted=True, indices=pivots).T
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1  # separate parts lie side by side
    squares = hops**2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    vectors, values, _ = np.linalg.svd(centred, full_matrices=False)
    points = vectors[:, :2] * np.sqrt(values[:2] / 2)
    if small:
        points = _relaxed(points + 0.05 * _directions(count), hops)
    points -= points.mean(axis=0)
    points = points @ np.linalg.svd(points, full_matrices=False)[2].T  # the long axis lies across the screen
    return points * np.where(points[0] > 0, -1, 1)


def _relaxed(points: Floats, hops: Floats) -> Floats:
    weights = np.divide(1, hops**2, out=np.zeros_like(hops), where=hops > 0)
    inverse = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights, hermitian=True)
    for _ in range(100):
        apart = np.hypot(*(axis[:, None] - axis for axis in points.T))
        pull = weights * hops / np.maximum(apart, 1e-9)
        points = inverse @ (pull.sum(axis=1, keepdims=True) * points - pull @ points)
    return points


def _directions(count: int) -> Floats:
    """Unit vectors that all differ, to part nodes that coincide."""
    angles = _GOLDEN_ANGLE * np.arange(count)
    return np.column_stack([np.cos(angles), np.sin(angles)])


def _spread(points: Floats, gap: float) -> Floats:
    """Pushes apart the nodes that are closer than `gap`, so that each has room for its label.

    The gap grows slowly, so that nodes keep their neighbours.
    """
    points = points + 1e-3 * _directions(len(points))
    for progress in np.linspace(0.1, 1.4, 100):
        reach = min(progress, 1) * gap
        first, second = KDTree(points).query_pairs(reach, output_type="ndarray").T
        between = points[second] - points[first]
        apart = np.maximum(np.linalg.norm(between, axis=1, keepdims=True), 1e-9)
        push = 0.3 * (reach - apart) * between / apart
        np.add.at(points, second, push)
        np.add.at(points, first, -push)
        if progress < 1.3:  # the edges give way at the end, or nodes would stay piled up against them
            points += 0.5 * (points.clip(0, EXTENT) - points)
    return points
