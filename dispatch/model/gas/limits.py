"""The limits on pressures and flows on one path."""

import numpy as np

from dispatch.model.core.program import channels, column
from dispatch.model.gas.path import GasPath
from scenarios.schema.pressure_levels import outflow_pressures_bar


def limit_pressures(network: GasPath) -> None:
    """max(p_min, p_curtail) ≤ p ≤ p_max at each node, in bar.

    A node with no lower limit stays above a tenth of the usual pressure, or half of p_max if that is less, and above
    the pressure that its gas needs to flow out.
    """
    nodes = network.gas.nodes
    usual_bar = network.gases.usual_bar
    given_bar = np.fmax(column(nodes, "p_min_bar"), column(nodes, "curtail_bar"))
    fallback_bar = np.minimum(0.1 * usual_bar, column(nodes, "p_max_bar", np.inf) / 2)
    fallback_bar = np.maximum(fallback_bar, np.reshape(outflow_pressures_bar(network.gas), (-1, 1)))
    low_bar = np.where(given_bar > 0, given_bar, fallback_bar)
    names = channels("node", nodes, "pressure_bar")
    network.limit(names, network.pressure_bar, low=low_bar, high=column(nodes, "p_max_bar"), scale=usual_bar)


def limit_flows(network: GasPath) -> None:
    """The flow at both ends of each pipe and through each link: Liu's (4g) and (4i).

        |M q| ≤ flow_max,   and q ≥ 0 through a compressor that the planner sets

    q is in mol/s, M is the molar mass at that end's node in kg/mol, and flow_max is in kg/s.
    """
    gas = network.gas
    pipes = len(gas.pipes)
    kg_mol = network.node_blend.mean("kg_mol")
    kinds = ("compressor", "regulator", "valve", "resistor")
    links = [name for kind in kinds for name in channels(kind, getattr(gas, f"{kind}s"), "flow_kg_s")]
    for names, connections, flow_mol_s, nodes in (
        (channels("pipe", gas.pipes, "inflow_kg_s"), gas.pipes, network.inflow_mol_s, network.starts[:pipes]),
        (channels("pipe", gas.pipes, "outflow_kg_s"), gas.pipes, network.outflow_mol_s, network.ends[:pipes]),
        (links, gas.links, network.link_mol_s, network.starts[pipes:]),
    ):
        most = column(connections, "flow_max_kg_s")
        network.limit(names, flow_mol_s * kg_mol[nodes], low=-most, high=most, scale=np.nan_to_num(most, nan=1))

    chosen = np.flatnonzero(np.isfinite(column(gas.compressors, "ratio_max")))  # the others shut of themselves
    flow_kg_s = (network.link_mol_s * kg_mol[network.starts[pipes:]])[chosen]
    usual_kg_s = network.usual_mol_s * network.gases.natural["kg_mol"]
    network.limit([links[row] for row in chosen], flow_kg_s, low=0, scale=usual_kg_s)
