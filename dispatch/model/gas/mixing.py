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
    """Upwind transport between nodes and pipe cells: what a place gains is Σ flow × (fraction carried - its own).

    Implicit Euler alone would smear a front over hours, and hide the peaks that reach a customer. So the gas that
    leaves a cell is as old as positivity allows: a share 1 / max(1, Courant number) of it is the last knot's.
    """
    nodes, cells, period_s = len(network.gas.nodes), network.day.cells, network.day.period_s
    pipe = np.repeat(np.arange(len(cells)), cells)
    tails, heads, flow_mol_s, usual_mol_s = _faces(network)
    forward_mol_s = positive_part(flow_mol_s, FLOW_ROUNDING * usual_mol_s)
    backward_mol_s = forward_mol_s - flow_mol_s
    held_mol_s = earlier_mol / (cells[:, None] * period_s)
    old_share = ((1 + (network.flow_mol_s / held_mol_s) ** 4) ** -0.25)[pipe]
    scale = np.full((nodes + len(pipe), 1), 1e-3 * network.usual_mol_s)
    np.maximum.at(scale, np.append(tails, heads), np.concatenate([usual_mol_s, usual_mol_s]))
    scale[nodes:] += (network.usual_mol / (cells[:, None] * period_s))[pipe]
    for g, (at_nodes, in_cells) in enumerate(
        zip(network.node_blend.fractions, network.cell_blend.fractions, strict=True)
    ):
        change = Expression.of(np.zeros(in_cells.shape)) if network.day.flushed else in_cells - earlier.fractions[g]
        own, leaving = stack([at_nodes, in_cells]), stack([at_nodes, in_cells - old_share * change])
        carried = forward_mol_s * leaving[tails] - backward_mol_s * leaving[heads]
        gain = (carried - flow_mol_s * own[heads]).at(heads, len(own)) - (carried - flow_mol_s * own[tails]).at(
            tails, len(own)
        )
        fed = (supplies.flow_mol_s * (supplies.fractions[g] - at_nodes[supplies.nodes])).at(supplies.nodes, nodes)
        network.program.require_zero(gain + stack([fed, -held_mol_s[pipe] * change]), scale=0.2 * scale)


def _faces(network: GasPath) -> tuple[Ints, Ints, Expression, Floats]:
    """The places before and after each face (nodes first, then cells), its flow, and the usual size of that flow."""
    nodes, cells, pipes = len(network.gas.nodes), network.day.cells, len(network.gas.pipes)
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
    """Liu's (4l): the whole network is one stirred tank."""
    day, blend = network.day, network.node_blend[:1]
    for g, fraction in enumerate(blend.fractions):
        gain = (supplies.flow_mol_s * (supplies.fractions[g] - fraction)).total()
        kept = (earlier_mol * (fraction - earlier.fractions[g])).total() / day.period_s
        network.program.require_zero(
            gain - kept, scale=0.2 * (network.usual_mol_s + network.usual_mol.sum() / day.period_s)
        )
    if (fixed := day.settings.fixed_hvf) is not None:
        room = _FIXED_HVF_ROOM if network.path.name == NOMINAL else _FIXED_HVF_EDGE_ROOM
        network.limit(["system/plan/fixed_hvf"], blend.hvf, low=fixed - room, high=fixed + room, scale=0.2)
