"""One step of the gas network: hydraulics, then transport, then the books."""

from typing import NamedTuple

from hcng_base.arrays import Records
from plant_models.compiled import inner, kernel
from plant_models.gas.hydraulics import prepare, set_demands, solve_pressures
from plant_models.gas.mesh import Mesh
from plant_models.gas.properties import H2, PA_PER_BAR, quality_indices
from plant_models.gas.transport import mix_at_nodes, move_slugs, refresh_cells, refresh_nodes

_MOST_SUBSTEPS = 256
_MIXING_ROUNDS, _MIXING_TOLERANCE = 6, 5e-4


class Readings(NamedTuple):
    """Flows are means over the step. Pressures, contents and compositions are those at its end."""

    nodes: Records
    pipes: Records
    links: Records
    compressors: Records
    feeds: Records
    draws: Records
    gases: Records


@kernel
def advance(mesh: Mesh, out: Readings, step_s: float, with_inertia: bool) -> bool:
    """Returns whether the whole step converged. What fails is retried in shorter sub-steps; then the state is held."""
    _clear_flows(out)
    left, size = _MOST_SUBSTEPS, _MOST_SUBSTEPS
    while left > 0 and size > 0:
        dt_s = step_s * size / _MOST_SUBSTEPS
        if _try_step(mesh, dt_s, with_inertia):
            _book_flows(mesh, out, dt_s, step_s)
            _accept(mesh, dt_s)
            left -= size
        else:
            prepare(mesh, dt_s, with_inertia)
            refresh_nodes(mesh, mesh.node_mix)
            size //= 4
    read_state(mesh, out)
    return left == 0


@inner
def _try_step(mesh: Mesh, dt_s: float, with_inertia: bool) -> bool:
    """Offtakes follow the gas that reaches them, which follows the flows: repeat until the two agree."""
    prepare(mesh, dt_s, with_inertia)
    for _ in range(_MIXING_ROUNDS):
        set_demands(mesh)
        if not solve_pressures(mesh, dt_s):
            return False
        mix_at_nodes(mesh, dt_s)
        if refresh_nodes(mesh, mesh.next_mix) < _MIXING_TOLERANCE:
            break
    return True


@inner
def _accept(mesh: Mesh, dt_s: float) -> None:
    cells = mesh.cells
    move_slugs(mesh, dt_s)
    for pipe in mesh.pipes:
        for j in range(pipe.first, pipe.last):
            cells[j].mol += dt_s * (cells[j].q - cells[j + 1].q)
    for cell in cells:
        cell.p_old, cell.q_old = cell.p, cell.q
    for link in mesh.links:
        link.q_old, link.direction_old = link.q, link.direction
    for n in range(len(mesh.nodes)):
        node = mesh.nodes[n]
        node.p_old, node.zone_old = node.p, node.zone
        for g in range(len(mesh.gases)):
            mesh.node_mix[n, g] = mesh.next_mix[n, g]
    refresh_cells(mesh)


@inner
def _clear_flows(out: Readings) -> None:
    for pipe in out.pipes:
        pipe.inflow_kg_s = pipe.outflow_kg_s = 0.0
    for link in out.links:
        link.flow_kg_s = 0.0
    for compressor in out.compressors:
        compressor.fuel_mw = 0.0
    for feed in out.feeds:
        feed.flow_kg_s = feed.power_mw = 0.0
    for draw in out.draws:
        draw.flow_kg_s = draw.power_mw = draw.unserved_mw = 0.0


@inner
def _book_flows(mesh: Mesh, out: Readings, dt_s: float, step_s: float) -> None:
    nodes, gases, cells, mix, weight = mesh.nodes, mesh.gases, mesh.cells, mesh.next_mix, dt_s / step_s
    for k in range(len(mesh.pipes)):
        pipe, reading = mesh.pipes[k], out.pipes[k]
        through_kg = pipe.through_mol * nodes[pipe.start if pipe.through_mol > 0 else pipe.end].kg_mol
        in_kg, out_kg = through_kg, through_kg
        for g in range(len(gases)):
            in_kg -= mesh.leaving_mol[2 * k, g] * gases[g].kg_mol
            out_kg += mesh.leaving_mol[2 * k + 1, g] * gases[g].kg_mol
        q_in, q_out = cells[pipe.first].q, cells[pipe.last].q
        reading.inflow_kg_s += weight * q_in * nodes[pipe.start].kg_mol if q_in > 0 else in_kg / step_s
        reading.outflow_kg_s += weight * q_out * nodes[pipe.end].kg_mol if q_out < 0 else out_kg / step_s
    for k in range(len(mesh.links)):
        link = mesh.links[k]
        out.links[k].flow_kg_s += weight * link.q * nodes[link.start if link.q > 0 else link.end].kg_mol
        if k < len(out.compressors):
            out.compressors[k].fuel_mw += weight * link.fuel * link.q * nodes[link.start].j_mol / 1e6
            for g in range(len(gases)):
                out.gases[g].withdrawn_kg += dt_s * link.fuel * link.q * mix[link.start, g] * gases[g].kg_mol
    for k in range(len(mesh.feeds)):
        feed = mesh.feeds[k]
        q = feed.q * (1.0 if feed.holds_pressure else nodes[feed.node].fed)
        for g in range(len(gases)):
            x = mix[feed.node, g] if q < 0 else (g == H2) * feed.hvf + (g == feed.gas) * (1 - feed.hvf)
            out.feeds[k].flow_kg_s += weight * q * x * gases[g].kg_mol
            out.feeds[k].power_mw += weight * q * x * gases[g].j_mol / 1e6
            out.gases[g].supplied_kg += dt_s * max(q, 0.0) * x * gases[g].kg_mol
            out.gases[g].withdrawn_kg += dt_s * max(-q, 0.0) * x * gases[g].kg_mol
    for k in range(len(mesh.draws)):
        draw, reading = mesh.draws[k], out.draws[k]
        node = nodes[draw.node]
        reading.flow_kg_s += weight * draw.q * node.drawn * node.kg_mol
        reading.power_mw += weight * draw.q * node.drawn * node.j_mol / 1e6
        reading.unserved_mw += weight * draw.q * (1 - node.drawn) * node.j_mol / 1e6
        for g in range(len(gases)):
            out.gases[g].withdrawn_kg += dt_s * draw.q * node.drawn * mix[draw.node, g] * gases[g].kg_mol
        if draw.hole_m2:
            escaping_mol_s = node.hole_mol_s_pa * (node.p - node.air_pa)
            reading.flow_kg_s += weight * escaping_mol_s * node.kg_mol
            for g in range(len(gases)):
                out.gases[g].withdrawn_kg += dt_s * escaping_mol_s * mix[draw.node, g] * gases[g].kg_mol


@kernel
def read_state(mesh: Mesh, out: Readings) -> None:
    nodes, gases, cells, cell_mix = mesh.nodes, mesh.gases, mesh.cells, mesh.cell_mix
    for n in range(len(nodes)):
        node = out.nodes[n]
        node.pressure_bar, node.hvf = nodes[n].p / PA_PER_BAR, mesh.node_mix[n, H2]
        node.gcv_mj_m3, node.relative_density, node.wobbe_mj_m3 = quality_indices(gases, mesh.node_mix[n])
    for gas in out.gases:
        gas.linepack_kg = 0.0
    for k in range(len(mesh.pipes)):
        pipe, reading = mesh.pipes[k], out.pipes[k]
        reading.linepack_kg = 0.0
        for g in range(len(gases)):
            mol = 0.0
            for j in range(pipe.first, pipe.last):
                mol += cells[j].mol * cell_mix[j, g]
            reading.linepack_kg += mol * gases[g].kg_mol
            out.gases[g].linepack_kg += mol * gases[g].kg_mol
            if g == H2:
                reading.hvf = mol / ((pipe.high - pipe.low) * pipe.slug_mol)
    for k in range(len(out.compressors)):
        link = mesh.links[k]
        out.compressors[k].flow_kg_s = out.links[k].flow_kg_s
        out.compressors[k].ratio = nodes[link.end].p / nodes[link.start].p
