"""Power flow in the DC approximation."""

import numpy as np

from dispatch.model.core.algebra import Expression
from dispatch.model.grid.branch_limits import rated_branches
from dispatch.model.grid.snapshots import Snapshots
from hcng_base.arrays import Ints


def add_dc_flow(grid: Snapshots, net_mw: Expression) -> None:
    """The balance of each node and the limit of each branch: Liu's (2a) and (2b), written with angles.

        P = S_base (B θ + offset) + losses
        |S_base (B_branch θ + branch offset)| ≤ rating - margin

    P is the net injection in MW, θ the angles in rad, and S_base the base power in MVA. The susceptance matrices B
    and the offsets are the `GridModel`'s, in pu. Losses count only if the day has `dc_losses`. A current rating counts
    as the power that it carries at 1 pu.
    """
    model = grid.model
    sent_mw = (grid.angle_rad.combine(model.b_bus) + model.dc_offset[:, None]) * model.base_mva
    if grid.day.dc_losses:
        sent_mw += _losses_mw(grid)
    grid.balance(net_mw - sent_mw)
    grid.show_flows(_flow_pu(grid, np.arange(len(model.y_ends))) * model.base_mva)

    for rated in rated_branches(grid):
        flow = _flow_pu(grid, rated.rows) * (model.base_mva * rated.per_mva.max(axis=1, keepdims=True))
        for signed in (flow, -flow):
            grid.limit(rated.channels, signed, high=rated.usable, scale=rated.limit, rarely_binds=True)


def _flow_pu(grid: Snapshots, rows: Ints) -> Expression:
    return grid.angle_rad.combine(grid.model.b_branch[rows]) + grid.model.dc_branch_offset[rows, None]


def _losses_mw(grid: Snapshots) -> Expression:
    """S_base r f² in each branch, half at either end, for a resistance r and a flow f in pu."""
    model = grid.model
    rows = np.flatnonzero(model.y_ends[:, 1])
    resistance_pu = np.abs((1 / model.y_ends[rows, 1:2]).real)
    half_mw = _flow_pu(grid, rows) ** 2 * (resistance_pu * model.base_mva / 2)
    return half_mw.at(model.branch_nodes[rows, 0], model.size) + half_mw.at(model.branch_nodes[rows, 1], model.size)
