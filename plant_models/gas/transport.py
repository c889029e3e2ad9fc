"""Carrying composition along pipes and mixing it at nodes.

A pipe's gas is a train of slugs of equal moles, which moves without mixing, so a front stays sharp whichever way it
flows. Positions are counted in slugs: slug k spans k to k + 1 and is stored in a ring. The train spans `low`, at the
pipe's `to` end, to `high`, at its `from` end. Each gas is conserved to rounding.
"""

from math import floor

import numpy as np

from hcng_base.arrays import Floats, Records
from plant_models.compiled import inner, kernel
from plant_models.gas.compressibility import z_line
from plant_models.gas.mesh import Mesh
from plant_models.gas.properties import H2
from plant_models.sparse_lu import factorise, substitute

_HOLDUP_MOL = 1e-4  # lets a node with no flow keep its composition


@inner
def _slug(pipe: Records, k: int) -> np.uint64:
    """The row of slug k. An index without a sign spares the check for a negative one."""
    return np.uint64(pipe.ring + (k & (pipe.room - 1)))


@inner
def _gather(slugs: Floats, pipe: Records, low: float, high: float, weight: float, into: Floats, row: int) -> None:
    """Set `into[row]` to the slugs' worth of each gas between two positions, times a weight."""
    first, last, count = floor(low), floor(high), slugs.shape[1]
    for g in range(0, count, 2):  # two gases at a time, since the processor can add to both sums at once
        h = min(g + 1, count - 1)
        total_g = (first - low) * slugs[_slug(pipe, first), g]
        total_h = (first - low) * slugs[_slug(pipe, first), h]
        for k in range(first, last):
            total_g += slugs[_slug(pipe, k), g]
            total_h += slugs[_slug(pipe, k), h]
        total_g += (high - last) * slugs[_slug(pipe, last), g]
        total_h += (high - last) * slugs[_slug(pipe, last), h]
        into[row, g] = weight * total_g
        into[row, h] = weight * total_h


@inner
def _pour(slugs: Floats, pipe: Records, low: float, high: float, mixes: Floats, row: int) -> None:
    """Lengthen the train by the stretch from `low` to `high`, filled with `mixes[row]`."""
    for k in range(floor(low), floor(high) + 1):
        new = min(k + 1, high) - max(k, low)
        if new > 0:
            share = new / (new + max(min(k + 1, pipe.high) - max(k, pipe.low), 0.0))
            slug = _slug(pipe, k)
            for g in range(slugs.shape[1]):
                slugs[slug, g] = (1 - share) * slugs[slug, g] + share * mixes[row, g]
    pipe.low, pipe.high = min(low, pipe.low), max(high, pipe.high)


@inner
def _coarsen(slugs: Floats, pipe: Records) -> None:
    """Merge the slugs in pairs, to make room in the ring of a pipe that has been packed to several times its start."""
    first, mask = floor(pipe.low), pipe.room - 1
    for k in range(floor((pipe.high - first) / 2) + 1):  # each pair is written at or before the places it is read from
        low, high = max(first + 2 * k, pipe.low), min(first + 2 * k + 2, pipe.high)
        if high > low:
            _gather(slugs, pipe, low, high, 1 / (high - low), slugs, pipe.ring + ((first + k) & mask))
    pipe.low, pipe.high = (first + pipe.low) / 2, (first + pipe.high) / 2
    pipe.slug_mol *= 2


@inner
def mix_at_nodes(mesh: Mesh, dt_s: float) -> None:
    """Find `next_mix`, the blend of all that enters each node during the step. Nothing is moved yet.

    Gas that crosses a link or a whole pipe within the step couples the nodes, so this is one linear system.
    """
    matrix, vector, arriving, leaving = mesh.matrix, mesh.vector, mesh.next_mix, mesh.leaving_mol
    nodes, cells, slugs, count = mesh.nodes, mesh.cells, mesh.slugs, len(mesh.gases)
    for k in range(len(matrix)):
        matrix[k] = _HOLDUP_MOL * (k < len(nodes))
    for n in range(len(nodes)):
        for g in range(count):
            arriving[n, g] = _HOLDUP_MOL * mesh.node_mix[n, g]
    for feed in mesh.feeds:
        mol = dt_s * max(feed.q, 0.0) * (1.0 if feed.holds_pressure else nodes[feed.node].fed)
        matrix[feed.node] += mol
        arriving[feed.node, H2] += mol * feed.hvf
        arriving[feed.node, feed.gas] += mol * (1 - feed.hvf)
    for link in mesh.links:
        matrix[link.end if link.q > 0 else link.start] += dt_s * abs(link.q)
        matrix[link.backward if link.q > 0 else link.forward] -= dt_s * abs(link.q)
    for k in range(len(mesh.pipes)):
        pipe = mesh.pipes[k]
        held_mol = (pipe.high - pipe.low) * pipe.slug_mol
        back_mol, out_mol = dt_s * max(-cells[pipe.first].q, 0.0), dt_s * max(cells[pipe.last].q, 0.0)
        back, out = min(back_mol, held_mol) / pipe.slug_mol, min(out_mol, held_mol) / pipe.slug_mol
        _gather(slugs, pipe, pipe.high - back, pipe.high, pipe.slug_mol, leaving, 2 * k)
        _gather(slugs, pipe, pipe.low, pipe.low + out, pipe.slug_mol, leaving, 2 * k + 1)
        pipe.through_mol = max(out_mol - held_mol, 0.0) - max(back_mol - held_mol, 0.0)
        matrix[pipe.backward if pipe.through_mol > 0 else pipe.forward] -= abs(pipe.through_mol)
        matrix[pipe.end if pipe.through_mol > 0 else pipe.start] += abs(pipe.through_mol)
        for g in range(count):
            for end, node in enumerate((pipe.start, pipe.end)):
                mol = max(leaving[2 * k + end, g], 0.0)
                arriving[node, g] += mol
                matrix[node] += mol
    factorise(mesh.pattern, matrix)
    for g in range(count):
        for n in range(len(nodes)):
            vector[n] = arriving[n, g]
        substitute(mesh.pattern, matrix, vector)
        for n in range(len(nodes)):
            arriving[n, g] = min(vector[n], 1.0)


@inner
def move_slugs(mesh: Mesh, dt_s: float) -> None:
    """Take from each pipe what `mix_at_nodes` found leaving it, and pour in what enters."""
    cells, slugs = mesh.cells, mesh.slugs
    for pipe in mesh.pipes:
        in_mol = dt_s * cells[pipe.first].q - pipe.through_mol
        out_mol = dt_s * cells[pipe.last].q - pipe.through_mol
        pipe.high += min(in_mol, 0.0) / pipe.slug_mol
        pipe.low = min(pipe.low + max(out_mol, 0.0) / pipe.slug_mol, pipe.high)
        while pipe.high - pipe.low + (max(in_mol, 0.0) - min(out_mol, 0.0)) / pipe.slug_mol > pipe.room - 2:
            _coarsen(slugs, pipe)
        if in_mol > 0:
            _pour(slugs, pipe, pipe.high, pipe.high + in_mol / pipe.slug_mol, mesh.next_mix, pipe.start)
        if out_mol < 0:
            _pour(slugs, pipe, pipe.low + out_mol / pipe.slug_mol, pipe.low, mesh.next_mix, pipe.end)
        turns = floor(pipe.low / pipe.room) * pipe.room  # small positions keep their precision
        pipe.low, pipe.high = pipe.low - turns, pipe.high - turns


@kernel
def refresh_cells(mesh: Mesh) -> None:
    """Give each cell the composition, molar mass and Z of the slugs that are now in it."""
    cells, gases, slugs, cell_mix, table = mesh.cells, mesh.gases, mesh.slugs, mesh.cell_mix, mesh.z_table
    for pipe in mesh.pipes:
        high = pipe.high
        for j in range(pipe.first, pipe.last):
            cell = cells[j]
            low = max(high - cell.mol / pipe.slug_mol, pipe.low)
            _gather(slugs, pipe, low, high, 1 / (high - low), cell_mix, j)
            cell.kg_mol = 0.0
            for g in range(len(gases)):
                cell.kg_mol += cell_mix[j, g] * gases[g].kg_mol
            cell.z0, cell.z1 = z_line(table, cell.p, cell_mix, j)
            high = low


@kernel
def refresh_nodes(mesh: Mesh, mixes: Floats) -> float:
    """Give each node the properties of its blend. Returns the largest relative change that matters to an offtake."""
    nodes, gases, table, largest = mesh.nodes, mesh.gases, mesh.z_table, 0.0
    for n in range(len(nodes)):
        node, kg_mol, j_mol = nodes[n], 0.0, 0.0
        for g in range(len(gases)):
            kg_mol += mixes[n, g] * gases[g].kg_mol
            j_mol += mixes[n, g] * gases[g].j_mol
        if node.draw_mol_s > 0:
            largest = max(largest, abs(node.kg_mol / kg_mol - 1), abs(node.j_mol / j_mol - 1))
        z0, z1 = z_line(table, node.p, mixes, n)
        node.kg_mol, node.j_mol, node.z = kg_mol, j_mol, z0 + z1 * node.p
    return largest
