"""What the gas costs on the forecast, and the rule that keeps a plan from taking it out of the pipes for free."""

import numpy as np

from dispatch.model.core.program import column
from dispatch.model.devices.emissions import source_co2_per_mwh
from dispatch.model.devices.gas_shedding import sheddable_demand, spare_linepack_mwh
from dispatch.model.devices.sources import source_property
from dispatch.model.gas.nodes import Supplies
from dispatch.model.gas.path import GasPath

_J_PER_MWH = 3.6e9


def pay_for_gas(network: GasPath, supplies: Supplies) -> None:
    """The gas bought and its CO2: the second term of Liu's (1).

        cost = Σ h price H q

    q is a source's flow in mol/s and H its heating value in MJ/mol. h is in hours, and the price is per MWh.
    """
    day = network.day
    price_per_mwh = day.at_knots(source.price_per_mwh for source in network.gas.sources)
    mj_mol = source_property(day, "j_mol") / 1e6
    network.program.pay("gas", supplies.source_mol_s * (mj_mol * price_per_mwh * day.hours))
    if day.case.emitted_co2_per_t:
        network.program.pay("co2", supplies.source_mol_s * (mj_mol * source_co2_per_mwh(day) * day.hours))


def pay_for_shedding(network: GasPath) -> None:
    """cost = Σ h price share demand, with demand in MW. A load given by mass counts at its node's heating value."""
    day = network.day
    share = network.controls.shed_share
    if share is None:
        return
    loads = network.gas.sheddable
    shed_mw = share * sheddable_demand(day)
    by_mass = np.array([[load.power_mw is None] for load in loads])
    if by_mass.any():
        blend = network.node_blend[network.gas.node_index([load.node for load in loads])]
        j_kg = blend.mean("j_mol") / blend.mean("kg_mol")
        shed_mw *= j_kg * np.where(by_mass, 1e-6, 0.0) + np.where(by_mass, 0.0, 1.0)
    network.program.pay("gas_shedding", shed_mw * (column(loads, "shed_per_mwh") * day.hours))


def restore_linepack(network: GasPath) -> None:
    """The day may not live off its line pack: Liu's (4f), in energy.

        Σ n H at the last knot + spare ≥ Σ n H at the first

    n is a pipe's line pack in mol and H its heating value. Only a case that may shed gas has any to spare.
    """
    day = network.day
    if not network.gas.pipes or network.anchors:
        return
    stored_mwh = (network.linepack_mol * network.pipe_blend.mean("j_mol")).total() / _J_PER_MWH
    usual_mwh = network.usual_mol.sum() * network.gases.natural["j_mol"] / _J_PER_MWH
    gain_mwh = stored_mwh[:, -1:] - stored_mwh[:, :1]
    if network.gas.sheddable:
        gain_mwh += spare_linepack_mwh(network.program, day, 0.01 * usual_mwh)
    names = ["system/plan/linepack_gain_mwh"]
    network.program.limit(names, gain_mwh, low=0, scale=0.1 * usual_mwh, knots=day.knots[-1:], waivable=True)
