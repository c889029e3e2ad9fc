"""AC power flow by Newton's method, with reactive limits enforced as pandapower enforces them.

A first round lets every unit hold its voltage. Each later round fixes, at their limits, the nodes whose units passed
them. Every round keeps its own last solution and factorised Jacobian, which the next step reuses while they serve.
"""

from functools import lru_cache
from math import sqrt
from typing import NamedTuple

import numpy as np
from scipy import sparse

from hcng_base.arrays import Complexes, Floats, Ints, Records, records
from plant_models import sparse_lu
from plant_models.compiled import inner, kernel
from plant_models.sparse_lu import factorise, substitute

PQ, PV, SLACK = 0, 1, 2
_KEPT_ROUNDS = 6
_MAX_ITERATIONS = 40
_TOLERANCE_PU = 1e-8
_SLOWEST_DECAY = 0.02  # of the mismatch in one iteration, before the Jacobian is renewed


class NewtonSolver(NamedTuple):
    nodes: Records  # what is asked at each node, per unit: p q vm q_min q_max, and its kind before any limit acts
    row_start: Ints  # the admittance matrix, by rows
    column: Ints
    y: Complexes
    slots: Ints  # where each admittance's 2 by 2 block lies in the Jacobian
    pattern: sparse_lu.Pattern
    v: Complexes  # for each round: voltages,
    kinds: Ints  # the node kinds that its Jacobian was made for (-1 for none yet),
    jacobians: Floats  # and that Jacobian's factors
    power: Complexes  # into the network and the load that follows the voltage, at each node at the last voltages tried
    vector: Floats
    load_by_current: Complexes  # at 1 pu: the load that goes with V, and that with V². Empty if there is none
    load_by_impedance: Complexes
    tolerance_pu: float


@lru_cache(maxsize=4)  # each trial of a plan builds the same plant anew
def _jacobian_pattern(row_lengths: tuple[int, ...], columns: tuple[int, ...]) -> tuple[sparse_lu.Pattern, Ints]:
    """For an admittance matrix's pattern: that of the Jacobian's factors, and the four slots of each entry."""
    rows = np.repeat(np.arange(len(row_lengths)), row_lengths).tolist()
    blocks = [[(2 * i + a, 2 * k + b) for a in (0, 1) for b in (0, 1)] for i, k in zip(rows, columns, strict=True)]
    pattern, slots = sparse_lu.analyse(2 * len(row_lengths), (pair for block in blocks for pair in block))
    return pattern, np.array([[slots[pair] for pair in block] for block in blocks], np.uint32)


def build_solver(y_bus: sparse.csr_array, *, voltage_dependent: bool = False) -> NewtonSolver:
    """For one admittance matrix, with or without loads that follow the voltage."""
    size, found = y_bus.shape[0], y_bus.tocoo()
    diagonal = np.arange(size)
    places = np.append(found.row, diagonal), np.append(found.col, diagonal)
    y = sparse.csr_array((np.append(found.data, np.zeros(size)), places), y_bus.shape)  # with every diagonal present
    pattern, slots = _jacobian_pattern(tuple(np.diff(y.indptr).tolist()), tuple(y.indices.tolist()))
    nodes = records(size, "p q vm q_min q_max q_held", "kind kind_now")
    nodes["vm"] = 1.0
    return NewtonSolver(
        nodes=nodes,
        row_start=y.indptr.astype(np.uint32),
        column=y.indices.astype(np.uint32),
        y=y.data.astype(complex),
        slots=slots,
        pattern=pattern,
        v=np.ones((_KEPT_ROUNDS, size), complex),
        kinds=np.full((_KEPT_ROUNDS, size), -1),
        jacobians=np.zeros((_KEPT_ROUNDS, 2 * size + 2 * len(pattern.later))),
        power=np.zeros(size, complex),
        vector=np.zeros(2 * size),
        load_by_current=np.zeros(size if voltage_dependent else 0, complex),
        load_by_impedance=np.zeros(size if voltage_dependent else 0, complex),
        tolerance_pu=_TOLERANCE_PU,
    )


def sibling(solver: NewtonSolver) -> NewtonSolver:
    """A solver that shares this one's admittances and nothing else, and is as exact as rounding allows.

    An iteration around the power flow needs that, or it would chase what the flow left over.
    """
    rounding_pu = 1e-14 * np.abs(solver.y).max(initial=0) * sqrt(len(solver.nodes))
    own = ("nodes", "v", "kinds", "jacobians", "power", "vector", "load_by_current", "load_by_impedance")
    copies = {name: getattr(solver, name).copy() for name in own}
    return solver._replace(**copies, tolerance_pu=float(np.clip(rounding_pu, _TOLERANCE_PU / 100, _TOLERANCE_PU)))


@inner
def voltage_dependent_load(solver: NewtonSolver, node: int, vm_pu: float) -> complex:
    """S = S_I V + S_Z V², per unit: the constant-current and constant-impedance parts of a ZIP load."""
    return (solver.load_by_current[node] + solver.load_by_impedance[node] * vm_pu) * vm_pu


@kernel
def solve_power_flow(solver: NewtonSolver, reactive_limits: bool) -> int:
    """Returns the row of `solver.v` that holds the solution, or -1 if there is none."""
    nodes, kept = solver.nodes, 0
    for node in nodes:
        node.kind_now, node.q_held = node.kind, node.q
    while _newton(solver, kept):
        limited = False
        for i in range(len(nodes)):
            node = nodes[i]
            if reactive_limits and node.kind_now == PV:
                units_q = solver.power[i].imag - node.q
                if not node.q_min <= units_q <= node.q_max:
                    node.kind_now, limited = PQ, True
                    node.q_held = node.q + min(max(units_q, node.q_min), node.q_max)
        if not limited:
            return kept
        if kept + 1 < _KEPT_ROUNDS:
            kept += 1
            if not _jacobian_fits(solver, kept):
                for i in range(len(nodes)):
                    solver.v[kept, i] = solver.v[kept - 1, i]
    return -1


@inner
def _jacobian_fits(solver: NewtonSolver, kept: int) -> bool:
    fits = True
    for i in range(len(solver.nodes)):
        fits &= solver.kinds[kept, i] == solver.nodes[i].kind_now
    return fits


@inner
def _newton(solver: NewtonSolver, kept: int) -> bool:
    """The unknowns are each node's angle and the logarithm of its voltage."""
    nodes, v, vector = solver.nodes, solver.v[kept], solver.vector
    for i in range(len(nodes)):
        if nodes[i].kind_now != PQ:
            v[i] *= nodes[i].vm / sqrt(v[i].real ** 2 + v[i].imag ** 2)
    allowed = np.inf if _jacobian_fits(solver, kept) else 0.0
    for _ in range(_MAX_ITERATIONS):
        mismatch = find_mismatch(solver, v)
        if mismatch < solver.tolerance_pu:
            return True
        if not mismatch < 1e9:
            return False
        if mismatch > allowed:
            _renew_jacobian(solver, kept)
        allowed = _SLOWEST_DECAY * mismatch
        substitute(solver.pattern, solver.jacobians[kept], vector)
        for i in range(len(nodes)):
            half_turn = vector[2 * i] / 2  # this rotation has unit length exactly, and needs no sine
            stretch = (1 + vector[2 * i + 1]) / (1 + half_turn**2)
            v[i] *= complex((1 - half_turn**2) * stretch, 2 * half_turn * stretch)
    return False


@kernel
def find_mismatch(solver: NewtonSolver, v: Complexes) -> float:
    """Fill in `power`, and `vector` with what each node still lacks. Returns the length of that vector."""
    nodes, row_start, column, y, vector = solver.nodes, solver.row_start, solver.column, solver.y, solver.vector
    squares = 0.0
    for i in range(len(nodes)):
        current = 0j
        for k in range(row_start[i], row_start[i + 1]):
            current += y[k] * v[column[k]]
        power, node = v[i] * current.conjugate(), nodes[i]
        if len(solver.load_by_current):
            power += voltage_dependent_load(solver, i, abs(v[i]))
        solver.power[i] = power
        vector[2 * i] = (node.p - power.real) * (node.kind_now != SLACK)
        vector[2 * i + 1] = (node.q_held - power.imag) * (node.kind_now == PQ)
        squares += vector[2 * i] ** 2 + vector[2 * i + 1] ** 2
    return sqrt(squares)


@inner
def _renew_jacobian(solver: NewtonSolver, kept: int) -> None:
    """With t = V_i conj(Y_ik V_k): dS_i/dθ_k = -j t and dS_i/dlnV_k = t, plus j S_i and S_i where k = i.

    S_i is the power into the network. The load that follows the voltage adds its own slope to the second.
    """
    v, entries, slots = solver.v[kept], solver.jacobians[kept], solver.slots
    for k in range(len(entries)):
        entries[k] = 0.0
    for i in range(len(v)):
        kind = solver.kinds[kept, i] = solver.nodes[i].kind_now
        for k in range(solver.row_start[i], solver.row_start[i + 1]):
            term = v[i] * (solver.y[k] * v[solver.column[k]]).conjugate()
            own = load_slope = 0j
            if solver.column[k] == i:
                own = solver.power[i]
                if len(solver.load_by_current):
                    vm_pu = abs(v[i])
                    own -= voltage_dependent_load(solver, i, vm_pu)
                    load_slope = (solver.load_by_current[i] + 2 * solver.load_by_impedance[i] * vm_pu) * vm_pu
            by_angle, by_voltage = 1j * (own - term), own + term + load_slope
            if kind != SLACK:
                entries[slots[k, 0]], entries[slots[k, 1]] = by_angle.real, by_voltage.real
            if kind == PQ:
                entries[slots[k, 2]], entries[slots[k, 3]] = by_angle.imag, by_voltage.imag
        if kind == SLACK:
            entries[2 * i] = 1.0
        if kind != PQ:
            entries[2 * i + 1] = 1.0
    factorise(solver.pattern, entries)
