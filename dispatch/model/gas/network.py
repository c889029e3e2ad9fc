"""The gas network's laws in their order, once for each path. Time advances by implicit Euler between knots."""

import numpy as np

from dispatch.model.core.algebra import Expression, stack
from dispatch.model.core.day import Day, Path
from dispatch.model.core.program import Program, channels
from dispatch.model.devices.sources import source_mixes
from dispatch.model.gas.blend import Blend, Gases
from dispatch.model.gas.costs import pay_for_gas, pay_for_shedding, restore_linepack
from dispatch.model.gas.limits import limit_flows, limit_pressures
from dispatch.model.gas.links import add_links
from dispatch.model.gas.mixing import mix_as_one, mix_at_nodes
from dispatch.model.gas.mixing_zones import hold_mixing_zones
from dispatch.model.gas.nodes import Supplies, add_supplies, balance_nodes
from dispatch.model.gas.path import GasControls, GasPath
from dispatch.model.gas.pipes import add_pipe_laws
from dispatch.model.gas.quality import limit_change, limit_quality
from dispatch.model.gas.stored_blend import mix_in_stores


def add_gas_network(program: Program, day: Day, controls: GasControls) -> GasPath:
    """Liu's (4), on the forecast and on each edge of the band. Returns the path of the forecast."""
    nominal = _add_nominal_path(program, day, controls)
    nominal.edges = [_add_edge_path(nominal, path) for path in day.paths[1:]]
    limit_change([nominal, *nominal.edges])
    program.carried += len(day.case.gas.pipes) + int(day.cells.sum()) * len(nominal.gases.tracked)
    return nominal


def _add_nominal_path(program: Program, day: Day, controls: GasControls) -> GasPath:
    """The day is taken to follow one like it, so its first knot steps from its last but one.

    Where the case fixes every supply, nothing can make that true, and the day starts from the steady state at
    `initial_bar`. So does the blend, if there are no stations and the sources end the day with another gas.
    """
    nominal = GasPath(program, day, Gases(day), day.paths[0], controls)
    before = np.append(0 if nominal.anchors else day.knots[-2], day.knots[:-1])
    supplied = source_mixes(day)
    one_off = not day.case.stations and (supplied[:, :, 0] != supplied[:, :, -1]).any()
    blend_before = np.append(0 if one_off else before[0], before[1:])
    supplies = _add_laws(nominal, nominal.linepack_mol[:, before], nominal.cell_blend[:, blend_before])
    pay_for_gas(nominal, supplies)
    pay_for_shedding(nominal)
    restore_linepack(nominal)
    if not (nominal.anchors or any(source.holds_pressure for source in day.case.gas.sources)):
        program.prefer_small(nominal.pressure_bar / nominal.gases.usual_bar - 1)  # nothing else settles their level
    return nominal


def _add_edge_path(nominal: GasPath, path: Path) -> GasPath:
    """It leaves the nominal state when the band opens, and goes on to the day's end, since the network remembers."""
    day = nominal.day
    first = path.knots[0]
    edge = GasPath(
        nominal.program, day, nominal.gases, path._replace(knots=day.knots[first:]), nominal.controls, nominal
    )
    before = slice(max(first - 1, 0), max(first, 1))
    earlier_mol = stack([nominal.linepack_mol[:, before], edge.linepack_mol[:, :-1]], axis=1)
    earlier_blend = edge.cell_blend[:, :-1].after(nominal.cell_blend[:, before])
    _add_laws(edge, earlier_mol, earlier_blend)
    return edge


def _add_laws(network: GasPath, earlier_mol: Expression, earlier_blend: Blend) -> Supplies:
    """Every law and limit of one path, given the line pack and the cells' blend one knot earlier."""
    add_pipe_laws(network, earlier_mol)
    fuel_mol_s = add_links(network)
    supplies = add_supplies(network)
    balance_nodes(network, supplies, fuel_mol_s)
    if network.day.settings.hvf_model == "nodal":
        mix_at_nodes(network, earlier_mol, earlier_blend, supplies)
    else:
        mix_as_one(network, earlier_mol, earlier_blend, supplies)
    if network.controls.stores:
        mix_in_stores(network, network.controls.stores)
    limit_pressures(network)
    limit_flows(network)
    hold_mixing_zones(network, supplies)
    limit_quality(network)
    _show_states(network)
    return supplies


def _show_states(network: GasPath) -> None:
    gas = network.gas
    inlet_kg_mol = network.node_blend.mean("kg_mol")[network.starts[: len(gas.pipes)]]
    network.show(channels("node", gas.nodes, "pressure_bar"), network.pressure_bar)
    network.show(channels("node", gas.nodes, "hvf"), network.node_blend.hvf)
    network.show(channels("pipe", gas.pipes, "inflow_kg_s"), network.inflow_mol_s * inlet_kg_mol)
