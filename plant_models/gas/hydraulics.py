"""Pressures and molar flows at the end of one implicit step, by Newton's method.

In each cell of volume V, and on each face of length L between pressures p_l and p_r:

    V p / (Z R T) - moles before = dt (q_in - q_out)
    p_r² - p_l² + drag q |q| + lag (q - q_before) + lift (p_l + p_r)² = 0

with drag = f L M Z R T / (D A²), lag = (p_l + p_r) L M / (A dt) and lift = M g dh / (2 Z R T). This is isothermal flow
without the convective term, so it holds far below choking. Nodes hold no gas. A sweep along each pipe eliminates its
interior, which leaves one sparse equation per node. Where f follows the flow, `friction` gives the term in q |q|.
"""

from math import inf, sqrt

from hcng_base.arrays import Records
from plant_models.compiled import inner
from plant_models.gas.friction import face_friction, set_reynolds
from plant_models.gas.holes import hole_conductance
from plant_models.gas.mesh import CURTAILING, EMPTY, FULL, NORMAL, OPENING, RATIO, THROTTLING, Mesh
from plant_models.gas.properties import GRAVITY_M_S2, H2, PA_PER_BAR, compression_work, ratio_for_work
from plant_models.sparse_lu import factorise, substitute

MAX_ITERATIONS = 80
_TOLERANCE = 1e-6  # of the pressure
_FLOW_TOLERANCE = 1e-4  # of a flow whose law is not followed along its tangent
_SLIGHT_PA = 1e3
_STIFF_MOL_S_PA = 1e4  # sources and links have this conductance, which shares flow evenly among parallel ones
_LEAK_MOL_S_PA = 1e-12  # on Newton's step alone: keeps the pressure of a shut-in node defined
_LINK_LEAK = 1e-13  # the same as a share of a link's conductance, beside which the other is lost in rounding
_THROTTLE_PA, _FULL_PA = 250e5, 275e5


@inner
def prepare(mesh: Mesh, dt_s: float, with_inertia: bool) -> None:
    """Go back to the last accepted state, and fix the coefficients that stay constant over a step."""
    nodes, cells = mesh.nodes, mesh.cells
    for node in nodes:
        node.p, node.zone = node.p_old, node.zone_old
    per_dt = with_inertia / dt_s
    for pipe in mesh.pipes:
        for j in range(pipe.first, pipe.last + 1):
            face, left, right = cells[j], cells[max(j - 1, pipe.first)], cells[min(j, pipe.last - 1)]
            face.p, face.q = face.p_old, face.q_old
            p_left = left.p_old if j > pipe.first else nodes[pipe.start].p
            p_right = right.p_old if j < pipe.last else nodes[pipe.end].p
            kg_mol = (left.kg_mol + right.kg_mol) / 2
            zrt = (left.z0 + left.z1 * p_left + right.z0 + right.z1 * p_right) / 2 * mesh.rt_j_mol
            face.drag = face.friction_m4 * kg_mol * zrt
            face.lag = face.inertia_m * kg_mol * (p_left + p_right) * per_dt
            face.lift = face.rise_m * kg_mol * GRAVITY_M_S2 / (2 * zrt)
        if pipe.relative_roughness:
            set_reynolds(mesh, pipe)
    for link in mesh.links:
        _prepare_link(link, nodes[link.start], nodes[link.end], mesh.rt_j_mol)


@inner
def _prepare_link(link: Records, inlet: Records, outlet: Records, rt_j_mol: float) -> None:
    link.q, link.direction = (0.0, 0) if link.shut else (link.q_old, link.direction_old)
    link.low, link.high, link.target_pa = link.ratio_min, link.ratio_max, link.setting * PA_PER_BAR
    if link.mode == RATIO:
        link.low = link.high = min(max(link.setting, link.ratio_min), link.ratio_max)
    elif link.mode == OPENING and not link.shut and link.loss_pa == 0:
        link.direction = 1
    upstream = inlet if inlet.p >= outlet.p else outlet
    link.drag = link.drag_m4 * upstream.kg_mol * upstream.z * rt_j_mol / 2
    if link.mean_density:  # Z is that at a pipe's mean pressure, which is nearer to the higher end
        inlet_share = (2 * inlet.p + outlet.p) / (3 * (inlet.p + outlet.p))
        z = inlet_share * inlet.z + (1 - inlet_share) * outlet.z
        link.drag = link.drag_m4 * upstream.kg_mol * z * rt_j_mol / 2
    link.zrt_j_mol = inlet.z * rt_j_mol
    _set_reach(link)
    _set_fuel(link, inlet)


@inner
def _set_reach(link: Records) -> None:
    """The highest ratio r that a compressor's power W allows at its present flow: q Z R T w(r) = W."""
    if link.work_max_w == 0:
        link.reach = 1.0
    elif link.work_max_w < inf and link.q > 0:
        link.reach = ratio_for_work(link.work_max_w / (link.q * link.zrt_j_mol))
    else:
        link.reach = inf


@inner
def _set_fuel(link: Records, inlet: Records) -> None:
    """The moles burnt for each mole that passes."""
    link.fuel = link.fuel_fraction
    if link.high > 1:
        ratio = max(_aim_pa(link, inlet.p) / inlet.p, 1.0)
        link.fuel += link.zrt_j_mol * compression_work(ratio) / (link.efficiency * inlet.j_mol)


@inner
def set_demands(mesh: Mesh) -> None:
    """Turn what is asked of feeds and draws into molar flows, with each node's present gas."""
    nodes, gases = mesh.nodes, mesh.gases
    for node in nodes:
        node.feed_mol_s = node.draw_mol_s = node.hole_m2 = 0.0
    for feed in mesh.feeds:
        if feed.shut:
            feed.q = 0.0
        elif not feed.holds_pressure:
            feed.q = feed.setting / (feed.hvf * gases[H2].kg_mol + (1 - feed.hvf) * gases[feed.gas].kg_mol)
            nodes[feed.node].feed_mol_s += feed.q
    for draw in mesh.draws:
        node = nodes[draw.node]
        draw.q = draw.setting * 1e6 / node.j_mol if draw.by_energy else draw.setting / node.kg_mol
        node.draw_mol_s += draw.q
        node.hole_m2 += draw.hole_m2


@inner
def solve_pressures(mesh: Mesh, dt_s: float) -> bool:
    for _ in range(MAX_ITERATIONS):
        for k in range(len(mesh.matrix)):
            mesh.matrix[k] = 0.0
        _add_nodes(mesh)
        jolt_pa = _jolt_pa(mesh)
        _add_pipes(mesh, dt_s, jolt_pa)
        _add_links(mesh, jolt_pa)
        factorise(mesh.pattern, mesh.matrix)
        substitute(mesh.pattern, mesh.matrix, mesh.vector)
        damping = _expand_step(mesh)
        if not damping > 0:
            return False
        pipes_settled = _move_pipes(mesh, damping)
        nodes_settled = _move_nodes(mesh, damping)
        if _move_links(mesh, damping) and pipes_settled and nodes_settled and damping == 1:
            return True
    return False


@inner
def _shares(node: Records) -> tuple[float, float]:
    """The shares of the asked injection and offtake that flow, by the straight line of the node's present zone."""
    fed = (_FULL_PA - node.p) / (_FULL_PA - _THROTTLE_PA) if node.zone == THROTTLING else 1.0 * (node.zone != FULL)
    span_pa = node.curtail_pa - node.empty_pa
    drawn = node.p / span_pa - node.empty_pa / span_pa if node.zone == CURTAILING else 1.0 * (node.zone != EMPTY)
    return fed, drawn


@inner
def _add_nodes(mesh: Mesh) -> None:
    """Each row says that no gas is left over at its node. The vector holds the net inflow at unchanged pressures."""
    nodes, matrix, vector = mesh.nodes, mesh.matrix, mesh.vector
    for n in range(len(nodes)):
        node = nodes[n]
        fed, drawn = _shares(node)
        vector[n] = fed * node.feed_mol_s - drawn * node.draw_mol_s
        matrix[n] = _LEAK_MOL_S_PA
        if node.zone == CURTAILING:
            matrix[n] += node.draw_mol_s / (node.curtail_pa - node.empty_pa)
        elif node.zone == THROTTLING:
            matrix[n] += node.feed_mol_s / (_FULL_PA - _THROTTLE_PA)
        if node.hole_m2:  # by its chord from the air's pressure, which unlike the tangent never overshoots
            node.hole_mol_s_pa = hole_conductance(node, mesh.rt_j_mol)
            vector[n] -= node.hole_mol_s_pa * (node.p - node.air_pa)
            matrix[n] += node.hole_mol_s_pa
    for feed in mesh.feeds:
        if feed.holds_pressure and not feed.shut:
            feed.q = _STIFF_MOL_S_PA * (feed.setting * PA_PER_BAR - nodes[feed.node].p)
            vector[feed.node] += feed.q
            matrix[feed.node] += _STIFF_MOL_S_PA


@inner
def _jolt_pa(mesh: Mesh) -> float:
    """The largest change of pressure that a source or a link is about to force, unless it is slight."""
    nodes, jolt_pa = mesh.nodes, 0.0
    for feed in mesh.feeds:
        if feed.holds_pressure and not feed.shut:
            jolt_pa = max(jolt_pa, abs(feed.setting * PA_PER_BAR - nodes[feed.node].p))
    for link in mesh.links:
        if link.direction:
            jolt_pa = max(jolt_pa, abs(_surplus_pa(link, nodes[link.start].p, nodes[link.end].p)))
    return jolt_pa if jolt_pa > _SLIGHT_PA else 0.0


@inner
def _linearise_face(face: Records, p_left: float, p_right: float, pipe: Records, jolt_pa: float) -> None:
    """Write the face's next flow as flow + by_left dp_l - by_right dp_r.

    At rest the tangent of the pipe law has almost no resistance, and would pass an absurd flow. So a chord takes its
    place when the face is far from its law, or is about to be put there by a jolt.
    """
    total = p_left + p_right
    residual = (p_right - p_left + face.lift * total) * total + face.lag * (face.q - face.q_old)
    if pipe.relative_roughness:
        friction, slope = face_friction(face, pipe)
    else:
        friction = face.drag * face.q * (abs(face.q) + pipe.laminar_mol_s)
        slope = 2 * face.drag * abs(face.q)
    residual += friction
    chord_squared = max(abs(residual), jolt_pa * total) * face.drag
    if chord_squared > (slope + face.lag) ** 2:
        slope = sqrt(chord_squared)
    inverse = 1 / (slope + face.drag * pipe.laminar_mol_s + face.lag)
    face.flow = face.q - residual * inverse
    face.by_left = 2 * (p_left - face.lift * total) * inverse
    face.by_right = 2 * (p_right + face.lift * total) * inverse


@inner
def _add_pipes(mesh: Mesh, dt_s: float, jolt_pa: float) -> None:
    """Sweep each pipe from its start, writing each cell's change as base + by_start dp_start + by_next dp_next."""
    nodes, cells, matrix, vector = mesh.nodes, mesh.cells, mesh.matrix, mesh.vector
    per_dt = 1 / dt_s
    for pipe in mesh.pipes:
        cells[pipe.last].p = nodes[pipe.end].p
        face = cells[pipe.first]
        _linearise_face(face, nodes[pipe.start].p, face.p, pipe, jolt_pa)
        # Flows through the first face and through the face reached: each is flow + by_start dp_start - by_cell dp_cell.
        inflow, in_by_start, in_by_cell = face.flow, face.by_left, face.by_right
        flow, by_start, by_cell = inflow, in_by_start, in_by_cell
        ideal_mol_pa = pipe.cell_m3 / mesh.rt_j_mol
        for j in range(pipe.first, pipe.last):
            cell, face = cells[j], cells[j + 1]
            _linearise_face(face, cell.p, face.p, pipe, jolt_pa)
            per_z = 1 / (cell.z0 + cell.z1 * cell.p)
            packing_mol_s = (ideal_mol_pa * cell.p * per_z - cell.mol) * per_dt
            held = by_cell + ideal_mol_pa * cell.z0 * per_z**2 * per_dt
            inverse = 1 / (held + face.by_left)
            cell.base = (flow - packing_mol_s - face.flow) * inverse
            cell.by_start, cell.by_next = by_start * inverse, face.by_right * inverse
            flow, by_start = face.flow + face.by_left * cell.base, face.by_left * cell.by_start
            by_cell = held * cell.by_next
            inflow -= in_by_cell * cell.base
            in_by_start -= in_by_cell * cell.by_start
            in_by_cell *= cell.by_next
        vector[pipe.start] -= inflow
        matrix[pipe.start] += in_by_start
        matrix[pipe.forward] -= in_by_cell
        vector[pipe.end] += flow
        matrix[pipe.backward] -= by_start
        matrix[pipe.end] += by_cell


@inner
def _asked_pa(link: Records, inlet_pa: float) -> float:
    """The outlet pressure that the link's setting asks for, within its ratios."""
    return min(max(link.target_pa, link.low * inlet_pa), link.high * inlet_pa)


@inner
def _aim_pa(link: Records, inlet_pa: float) -> float:
    """The same, as far as its power reaches."""
    return min(_asked_pa(link, inlet_pa), link.reach * inlet_pa)


@inner
def _drag_pa(link: Records, inlet_pa: float, outlet_pa: float) -> float:
    """The pressure at whose density a resistor's drag is taken."""
    return (inlet_pa + outlet_pa) / 2 if link.mean_density else max(inlet_pa, outlet_pa)


@inner
def _start_at_full_power(link: Records, inlet_pa: float, outlet_pa: float) -> None:
    """A compressor whose outlet is below its aim goes on from the flow at which its power limit begins to bind.

    Taken as unlimited, it would force its aim at any flow and shut the compressors beside it, again and again.
    """
    asked_pa = _asked_pa(link, inlet_pa)
    if link.work_max_w > 0 and max(inlet_pa, outlet_pa) < (1 - _TOLERANCE) * asked_pa:
        corner_mol_s = link.work_max_w / (link.zrt_j_mol * compression_work(asked_pa / inlet_pa))
        link.q = max(link.q, (1 + _TOLERANCE) * corner_mol_s)
        _set_reach(link)


@inner
def _sag_pa_s_mol(link: Records, inlet_pa: float, outlet_pa: float) -> float:
    """How far a compressor at its power limit lowers its outlet for each further mol/s.

    It is the chord of the curve of constant power, from the present flow to the present ratio. The solution lies
    between those two points, whereas the tangent could overshoot to a flow at which the limit no longer binds.
    """
    asked_pa = _asked_pa(link, inlet_pa)
    if link.work_max_w == 0 or link.reach * inlet_pa >= asked_pa:
        return 0.0
    ratio = min(outlet_pa, asked_pa) / inlet_pa
    if ratio < 1 + 1e-9 or abs(ratio - link.reach) < 1e-6 * (link.reach - 1):
        ratio = 1 + (link.reach - 1) * 0.999  # no second point, or one too near: nearly the tangent
    flow_mol_s = link.work_max_w / (link.zrt_j_mol * compression_work(ratio))
    return inlet_pa * (link.reach - ratio) / (flow_mol_s - link.q)


@inner
def _surplus_pa(link: Records, inlet_pa: float, outlet_pa: float) -> float:
    """The pressure left over once the link's losses are paid: zero when its law holds."""
    drop_pa = link.q / _STIFF_MOL_S_PA + link.drag * link.q * abs(link.q) / _drag_pa(link, inlet_pa, outlet_pa)
    return _aim_pa(link, inlet_pa) - outlet_pa - drop_pa - link.direction * link.loss_pa


@inner
def _add_links(mesh: Mesh, jolt_pa: float) -> None:
    """A resistor near rest is linearised by a chord, for the same reason as a pipe's face."""
    nodes, matrix, vector = mesh.nodes, mesh.matrix, mesh.vector
    for link in mesh.links:
        link.flow = link.by_left = link.by_right = 0.0
        if link.direction:
            inlet_pa, outlet_pa = nodes[link.start].p, nodes[link.end].p
            if link.work_max_w < inf:
                _start_at_full_power(link, inlet_pa, outlet_pa)
            surplus_pa = _surplus_pa(link, inlet_pa, outlet_pa)
            drag = link.drag / _drag_pa(link, inlet_pa, outlet_pa)
            slope = max(2 * drag * abs(link.q), sqrt(drag * max(abs(surplus_pa), jolt_pa)))
            if link.work_max_w < inf:
                slope += _sag_pa_s_mol(link, inlet_pa, outlet_pa)
                _set_fuel(link, nodes[link.start])
            link.by_right = 1 / (1 / _STIFF_MOL_S_PA + slope)
            aim_pa = _aim_pa(link, inlet_pa)
            if aim_pa != link.target_pa or link.low == link.high:
                link.by_left = link.by_right * aim_pa / inlet_pa
            link.flow = link.q + link.by_right * surplus_pa
        vector[link.start] -= (1 + link.fuel) * link.flow
        matrix[link.start] += (1 + link.fuel) * link.by_left
        matrix[link.forward] -= (1 + link.fuel) * link.by_right
        vector[link.end] += link.flow
        matrix[link.backward] -= link.by_left
        matrix[link.end] += (1 + _LINK_LEAK) * link.by_right


@inner
def _expand_step(mesh: Mesh) -> float:
    """Find each cell's change. Returns the share of the step at which no pressure more than halves or doubles."""
    nodes, cells, change = mesh.nodes, mesh.cells, mesh.vector
    reach = 1.0
    for n in range(len(nodes)):
        if change[n] != change[n]:
            return 0.0
        reach = max(reach, max(change[n], -2 * change[n]) / nodes[n].p)
    for pipe in mesh.pipes:
        cells[pipe.last].change = change[pipe.end]
        for j in range(pipe.last - 1, pipe.first - 1, -1):
            cell = cells[j]
            cell.change = cell.base + cell.by_start * change[pipe.start] + cell.by_next * cells[j + 1].change
            if max(cell.change, -2 * cell.change) > reach * cell.p:
                reach = max(cell.change, -2 * cell.change) / cell.p
    return 1 / reach


@inner
def _move_pipes(mesh: Mesh, damping: float) -> bool:
    """Take the step. The pipes have settled if the terms that the linearisation left out are negligible."""
    cells, settled = mesh.cells, True
    for pipe in mesh.pipes:
        left_change = mesh.vector[pipe.start]
        for j in range(pipe.first, pipe.last + 1):
            cell = cells[j]
            flow_change = cell.flow + cell.by_left * left_change - cell.by_right * cell.change - cell.q
            cell.q += damping * flow_change
            cell.p += damping * cell.change
            settled &= cell.drag * flow_change**2 + cell.change**2 < 1e-3 * _TOLERANCE * cell.p**2
            if pipe.relative_roughness:  # a change of one in Re is nothing, even at rest
                settled &= abs(flow_change) < _FLOW_TOLERANCE * abs(cell.q) + 1 / cell.reynolds_s_mol
            left_change = cell.change
    return settled


@inner
def _move_nodes(mesh: Mesh, damping: float) -> bool:
    """Take the step, and move each node at most one zone, so that no step jumps across a cut-back."""
    nodes, change, settled = mesh.nodes, mesh.vector, True
    for feed in mesh.feeds:
        if feed.holds_pressure and not feed.shut:
            feed.q -= damping * _STIFF_MOL_S_PA * change[feed.node]
    for n in range(len(nodes)):
        node = nodes[n]
        node.p += damping * change[n]
        node.fed, node.drawn = _shares(node)
        edges = (0.0, node.empty_pa, node.curtail_pa, _THROTTLE_PA, _FULL_PA, 1e30)
        move = (node.p > edges[node.zone + 1] + 1e-6) - (node.p < edges[node.zone] - 1e-6)
        node.zone += move
        settled &= move == 0 and abs(change[n]) < 1e-3 * node.p
        if node.hole_m2:
            settled &= abs(change[n]) < _FLOW_TOLERANCE * abs(node.p - node.air_pa) + 1e-6
        if node.zone != NORMAL and node.draw_mol_s == 0 and node.p < _THROTTLE_PA:
            node.drawn = 1.0
    return settled


@inner
def _move_links(mesh: Mesh, damping: float) -> bool:
    """Take the step, then close the links that would run backwards and open those that are pushed."""
    nodes, change, settled = mesh.nodes, mesh.vector, True
    for link in mesh.links:
        if link.shut:
            continue
        link.q += damping * (link.flow + link.by_left * change[link.start] - link.by_right * change[link.end] - link.q)
        _set_reach(link)
        inlet_pa = nodes[link.start].p
        surplus_pa = _surplus_pa(link, inlet_pa, nodes[link.end].p)
        if link.direction == 0:
            push_pa = surplus_pa if link.one_way else abs(surplus_pa)
            if push_pa > link.loss_pa + 1e-3:
                link.direction, settled = (1 if surplus_pa > 0 else -1), False
        elif link.q * link.direction < -1e-6 and (link.one_way or link.loss_pa > 0):
            link.q, link.direction, settled = 0.0, 0, False
        else:
            settled &= abs(surplus_pa) < _TOLERANCE * inlet_pa
    return settled
