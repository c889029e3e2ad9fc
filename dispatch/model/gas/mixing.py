"""How composition moves through the gas network on one path. Both forms conserve every gas exactly."""

import numpy as np

from dispatch.model.core.algebra import Expression, positive_part, stack
from dispatch.model.core.day import NOMINAL
from dispatch.model.gas.blend import Blend
from dispatch.model.gas.nodes import Supplies
from dispatch.model.gas.path import FLOW_ROUNDING, GasPath
from hcng_base.arrays import Floats, Ints

_MOST_CELLS = 6
_FIXED_HVF_ROOM, _FIXED_HVF_EDGE_ROOM = 1e-5, 2e-4  # one affine factor cannot hold both edges of the band exactly


def cells_for(linepack_mol: Floats, flow_mol_s: Floats, period_s: float) -> Ints:
    """A front stays sharpest if it crosses one cell in each period. A pipe that is not flushed in a day needs few."""
    periods = linepack_mol.mean(axis=1) / np.maximum(np.abs(flow_mol_s).mean(axis=1), 1e-9) / period_s
    return np.where(periods > linepack_mol.shape[1], 2, np.clip(np.ceil(periods - 0.2), 1, _MOST_CELLS)).astype(int)


def is_flushed(linepack_mol: Floats, flow_mol_s: Floats, period_s: float) -> bool:
    """Whether the busiest pipe carries as much in a period as all the pipes hold, as in a town's network."""
    return bool(linepack_mol.sum(axis=0).mean() < period_s * np.abs(flow_mol_s).mean(axis=1).max(initial=0))


def mix_at_nodes(network: GasPath, earlier_mol: Expression, earlier: Blend, supplies: Supplies) -> None:
    """First-order upwind transport of each gas between places, which are the nodes and the pipes' cells.

        n (x - x_earlier) / Δt = Σ q (x_carried - x),   over the flows q into the place, and n = 0 at a node
        x_carried = x - θ (x - x_earlier) of the place upstream,   θ = (1 + C⁴)^(-1/4) in a cell

    x is a mole fraction, n the place's moles at the earlier knot, and Δt the period in s. q is in mol/s, and negative
    for a flow that leaves. C = q Δt / n is the Courant number.

    Implicit Euler (θ = 0) would smear a front over hours, and hide the peaks that reach a customer. θ is a smooth
    form of 1 / max(1, C), the most explicit weighting that keeps fractions positive. If the day is `flushed`,
    x_earlier is taken to be x.
    """
    day = network.day
    nodes = len(network.gas.nodes)
    cells = day.cells
    pipe = np.repeat(np.arange(len(cells)), cells)
    places = nodes + len(pipe)
    tails, heads, flow_mol_s, usual_mol_s = _faces(network)
    forward_mol_s = positive_part(flow_mol_s, FLOW_ROUNDING * usual_mol_s)
    backward_mol_s = forward_mol_s - flow_mol_s
    held_mol_s = earlier_mol / (cells[:, None] * day.period_s)
    courant = network.flow_mol_s / held_mol_s
    theta = ((1 + courant**4) ** -0.25)[pipe]

    size_mol_s = usual_mol_s.copy()
    if day.pipe_flow_mol_s is not None:  # or the law of a place with little flow would hardly count
        found_mol_s = np.repeat(day.pipe_flow_mol_s, cells + 1)[:, None]
        faces = slice(len(found_mol_s))
        size_mol_s[faces] = found_mol_s.clip(FLOW_ROUNDING * usual_mol_s[faces], usual_mol_s[faces])
    scale = np.full((places, 1), 1e-4 * network.usual_mol_s)
    np.maximum.at(scale, np.append(tails, heads), np.concatenate([size_mol_s, size_mol_s]))
    scale[nodes:] += (network.usual_mol / (cells[:, None] * day.period_s))[pipe]

    for g, at_nodes in enumerate(network.node_blend.fractions):
        in_cells = network.cell_blend.fractions[g]
        change = Expression.of(np.zeros(in_cells.shape)) if day.flushed else in_cells - earlier.fractions[g]
        own = stack([at_nodes, in_cells])
        leaving = stack([at_nodes, in_cells - theta * change])
        carried = forward_mol_s * leaving[tails] - backward_mol_s * leaving[heads]
        gained = (carried - flow_mol_s * own[heads]).at(heads, places)
        lost = (carried - flow_mol_s * own[tails]).at(tails, places)
        fed = (supplies.flow_mol_s * (supplies.fractions[g] - at_nodes[supplies.nodes])).at(supplies.nodes, nodes)
        network.program.require_zero(gained - lost + stack([fed, -held_mol_s[pipe] * change]), scale=0.2 * scale)


def _faces(network: GasPath) -> tuple[Ints, Ints, Expression, Floats]:
    """The places before and after each face (nodes first, then cells), its flow, and the usual size of that flow."""
    nodes = len(network.gas.nodes)
    cells = network.day.cells
    pipes = len(network.gas.pipes)
    pipe = np.repeat(np.arange(pipes), cells + 1)
    position = np.arange(len(pipe)) - (np.cumsum(cells + 1) - cells - 1)[pipe]
    after = nodes + (np.cumsum(cells) - cells)[pipe] + position
    tails = np.append(np.where(position == 0, network.starts[pipe], after - 1), network.starts[pipes:])
    heads = np.append(np.where(position == cells[pipe], network.ends[pipe], after), network.ends[pipes:])
    along = (position / cells[pipe])[:, None]
    flow_mol_s = network.inflow_mol_s[pipe] * (1 - along) + network.outflow_mol_s[pipe] * along
    link_mol_s = np.full((len(network.gas.links), 1), network.pipe_mol_s.min(initial=network.usual_mol_s))
    return tails, heads, stack([flow_mol_s, network.link_mol_s]), np.concatenate([network.pipe_mol_s[pipe], link_mol_s])


def mix_as_one(network: GasPath, earlier_mol: Expression, earlier: Blend, supplies: Supplies) -> None:
    """The whole network as one stirred tank: Liu's (4l).

        N (x - x_earlier) / Δt = Σ q (x_supplied - x)

    x is a gas's mole fraction, N all the line pack at the earlier knot in mol, q a supply in mol/s, and Δt in s.
    """
    day = network.day
    blend = network.node_blend[:1]
    usual_mol_s = network.usual_mol_s + network.usual_mol.sum() / day.period_s
    for g, fraction in enumerate(blend.fractions):
        gain = (supplies.flow_mol_s * (supplies.fractions[g] - fraction)).total()
        kept = (earlier_mol * (fraction - earlier.fractions[g])).total() / day.period_s
        network.program.require_zero(gain - kept, scale=0.2 * usual_mol_s)
    fixed = day.settings.fixed_hvf
    if fixed is not None:
        room = _FIXED_HVF_ROOM if network.path.name == NOMINAL else _FIXED_HVF_EDGE_ROOM
        network.limit(["system/plan/fixed_hvf"], blend.hvf, low=fixed - room, high=fixed + room, scale=0.2)
