"""What enters and leaves each gas node on one path, and its balance."""

from typing import NamedTuple

import numpy as np

from dispatch.model.core.algebra import Expression, stack
from dispatch.model.core.day import NOMINAL
from dispatch.model.core.program import channels, column
from dispatch.model.devices.dosing import dosed_gases, dosed_property
from dispatch.model.devices.sources import source_mixes, source_property
from dispatch.model.devices.stations import Outlets
from dispatch.model.gas.path import GasPath

_SOURCE_DROOP = 1e-6  # of the usual pressure, at the usual flow: shares the flow among sources that hold one node


class Supplies(NamedTuple):
    """What is put into the network: a row for each source, then each station's outlet, doser and store."""

    flow_mol_s: Expression
    nodes: list[int]
    fractions: list[Expression]  # of each tracked gas, in each supply, at each knot
    source_mol_s: Expression  # the sources' rows of `flow_mol_s`


def add_supplies(network: GasPath) -> Supplies:
    """Every supply as a molar flow and a composition. A store gives its power over its blend's heating value."""
    day = network.day
    gas = network.gas
    knots = network.path.knots
    outlets = Outlets.of(day.case)
    source_mol_s = _add_source_flows(network)
    flows_mol_s = [
        source_mol_s,
        network.inject_kg_s / outlets.kg_mol,
        network.dose_kg_s / dosed_property(day, "kg_mol"),
    ]
    nodes = [source.node for source in gas.sources]
    nodes += [day.case.stations[row].gas_node for row in outlets.station]
    nodes += [doser.node for doser in gas.dosers]
    nodes += [store.node for store in gas.stores]

    pure_gases = np.eye(len(network.gases.constants))
    sent = pure_gases[:, [*outlets.gas, *dosed_gases(day)], None].repeat(len(knots), axis=2)
    mixes = np.concatenate([source_mixes(day)[:, :, knots], sent], axis=1)
    fractions = [Expression.of(mixes[g]) for g in network.gases.tracked]
    if stores := network.controls.stores:
        flows_mol_s.append(stores.discharge_mw[:, knots] * 1e6 / network.store_blend.mean("j_mol"))
        fractions = [stack(pair) for pair in zip(fractions, network.store_blend.fractions, strict=True)]
    return Supplies(stack(flows_mol_s), gas.node_index(nodes), fractions, source_mol_s)


def _add_source_flows(network: GasPath) -> Expression:
    """A source that holds a flow gives its setting. One that holds a pressure gives whatever that takes.

        p_node = setting - droop q,   flow_min ≤ M q ≤ flow_max

    q is its flow in mol/s and M its molar mass in kg/mol. Pressures are in bar, and the droop is a mere trace.
    """
    sources = network.gas.sources
    usual_mol_s = network.usual_mol_s
    kg_mol = source_property(network.day, "kg_mol")[:, network.path.knots]
    held = np.flatnonzero(column(sources, "holds_pressure"))
    holding = [sources[row] for row in held]

    free_mol_s = network.variable("held supply", len(held), scale=usual_mol_s, start=0.3 * usual_mol_s)
    nodes = np.array(network.gas.node_index([source.node for source in holding]), int)
    gap_bar = network.pressure_bar[nodes] - network.source_setting[held]
    network.program.require_zero(gap_bar / network.gases.usual_bar + _SOURCE_DROOP / usual_mol_s * free_mol_s, scale=1)
    network.limit(
        channels("source", holding, "flow_kg_s"),
        free_mol_s * kg_mol[held],
        low=column(holding, "flow_min_kg_s", 0.0),
        high=column(holding, "flow_max_kg_s"),
        scale=usual_mol_s * kg_mol[held],
    )
    mol_per_setting = (1 - column(sources, "holds_pressure")) / kg_mol
    return network.source_setting * mol_per_setting + free_mol_s.at(held, len(sources))


def balance_nodes(network: GasPath, supplies: Supplies, fuel_mol_s: Expression) -> None:
    """The balance of each node, in mol/s: Liu's (4a). A link takes its fuel from its inlet.

    supplied + arriving - leaving - drawn = 0
    """
    count = len(network.gas.nodes)
    leaving = stack([network.inflow_mol_s, network.link_mol_s + fuel_mol_s]).at(network.starts, count)
    arriving = stack([network.outflow_mol_s, network.link_mol_s]).at(network.ends, count)
    balance_mol_s = supplies.flow_mol_s.at(supplies.nodes, count) + arriving - leaving - _add_draws(network)
    if network.anchors and network.path.name == NOMINAL:
        balance_mol_s += _add_initial_pressures(network)
    network.program.require_balance(
        balance_mol_s,
        scale=network.usual_mol_s,
        rows={f"node/{node.name}": row for row, node in enumerate(network.gas.nodes)},
        knots=network.path.knots,
        per_mw=1e6 * network.node_blend.mean("j_mol") ** -1,
    )


def _add_draws(network: GasPath) -> Expression:
    """What is drawn from each node, in mol/s: Liu's (4o) and (4p).

        drawn = 10⁶ (loads + Σ P / η + other devices + stores' charge) / H + loads given by mass / M

    Powers are in MW, and P is the output of a gas-fired unit of efficiency η. The node's blend has heating value H
    in J/mol and molar mass M in kg/mol.
    """
    gas = network.gas
    units = network.day.case.units
    knots = network.path.knots
    count = len(gas.nodes)
    served = _add_served_loads(network)
    load_nodes = gas.node_index([load.node for load in gas.loads])
    by_energy = np.array([load.power_mw is not None for load in gas.loads], bool)[:, None]
    unit_nodes = [gas.node_index([unit.gas_node])[0] if unit.gas_node else -1 for unit in units]

    power_mw = (served * by_energy).at(load_nodes, count)
    power_mw += (network.unit_mw / column(units, "efficiency", 1.0)).at(unit_nodes, count)
    for draw in network.controls.draws:
        power_mw += network.setpoint(draw.mw).at(gas.node_index(draw.at), count)
    if stores := network.controls.stores:
        store_nodes = gas.node_index([store.node for store in gas.stores])
        power_mw += stores.charge_mw[:, knots].at(store_nodes, count)
    drawn_mol_s = power_mw * 1e6 / network.node_blend.mean("j_mol")
    if not by_energy.all():
        drawn_mol_s += (served * ~by_energy).at(load_nodes, count) / network.node_blend.mean("kg_mol")
    return drawn_mol_s


def _add_served_loads(network: GasPath) -> Expression:
    """(1 - unserved - shed) × demand, in MW or kg/s. A limit holds `unserved` at zero, so a diagnosis can name it."""
    loads = network.gas.loads
    knots = network.path.knots
    demand = network.day.at_knots(load.power_mw or load.flow_kg_s for load in loads)[:, knots]
    unserved = network.variable("unserved", len(loads), scale=1, low=0, high=1)
    network.limit(channels("load", loads, "unserved_share"), unserved, high=0, scale=0.03)
    shed_share = network.controls.shed_share
    if shed_share is not None:
        sheddable = np.flatnonzero([bool(load.shed_per_mwh) for load in loads])
        unserved += shed_share[:, knots].at(sheddable, len(loads))
    return (1 - unserved) * demand


def _add_initial_pressures(network: GasPath) -> Expression:
    """Hold `initial_bar` at the first knot. Returns the flow into each node that this takes."""
    anchors = network.anchors
    initial_bar = column(network.gas.nodes, "initial_bar")[anchors]
    network.program.require_zero(network.pressure_bar[anchors, :1] - initial_bar, scale=network.gases.usual_bar)
    most = np.where(network.path.knots == 0, np.inf, 0)
    flow_mol_s = network.variable("starting flow", len(anchors), scale=network.usual_mol_s, low=-most, high=most)
    return flow_mol_s.at(anchors, len(network.gas.nodes))
