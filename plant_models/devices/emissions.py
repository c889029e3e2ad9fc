"""CO2: what units and the burning of network gas give off, less what methanation takes up.

    burnt = power drawn × Σ_g x_g c_g / Σ_g x_g h_g      kg/s

x_g is the node's mole fraction of gas g, c_g the CO2 from a mole of it in kg, and h_g its heating value in MJ/mol.
"""

import numpy as np

from hcng_base.arrays import Floats, Ints, Records, field, records
from plant_models.compiled import bind, inner, kernel
from plant_models.devices.base import DeviceModel, PlantParts
from plant_models.devices.gas_stores import GasStores
from plant_models.devices.methanation import Reactors
from plant_models.gas.mesh import draw_rows
from scenarios.schema.case import Case
from scenarios.schema.devices.emissions import CO2
from scenarios.schema.devices.gas_stores import GAS_STORE
from scenarios.schema.devices.methanation import REACTOR
from scenarios.schema.devices.units import UNIT


class Emissions(DeviceModel):
    """All gas that is drawn is burnt, but for what goes into stores or leaks."""

    kind = CO2

    def __init__(self, case: Case, plant: PlantParts) -> None:
        super().__init__(case, plant)
        mesh, flows = plant.gas.mesh, plant.gas.out
        reactors, stores = plant.find(Reactors), plant.find(GasStores)
        burnt = np.delete(np.arange(len(mesh.draws) - len(mesh.nodes)), draw_rows(case, GAS_STORE))
        self._account = bind(
            _account,
            field(case.units, "co2_kg_mwh"),
            plant.terminals.readings[UNIT],
            mesh.gases,
            mesh.node_mix,
            burnt,
            mesh.draws,
            flows.draws,
            mesh.links,
            flows.compressors,
            reactors.readings if reactors else records(0, REACTOR.quantities),
            stores.co2_kg_s if stores else np.zeros(0),
            case.emitted_co2_per_t,
            self.readings,
            plant.totals,
        )

    def account(self, step_s: float) -> None:
        self._account()


MODELS = (Emissions,)


@inner
def _co2_kg_mj(gases: Records, mixes: Floats, node: int) -> float:
    co2_kg_mol = j_mol = 0.0
    for g in range(len(gases)):
        co2_kg_mol += mixes[node, g] * gases[g].co2_kg_mol
        j_mol += mixes[node, g] * gases[g].j_mol
    return 1e6 * co2_kg_mol / j_mol


@kernel
def _account(
    co2_kg_mwh: Floats,
    units: Records,
    gases: Records,
    mixes: Floats,
    burnt: Ints,
    draws: Records,
    drawn: Records,
    links: Records,
    compressors: Records,
    reactors: Records,
    stores_kg_s: Floats,
    price_per_t: float,
    readings: Records,
    totals: Records,
) -> None:
    """Loads, gas-fired units and compressors burn the blend at their nodes completely, synthetic methane included."""
    co2 = readings[0]
    co2.units_kg_s = co2.gas_kg_s = co2.uptake_kg_s = 0.0
    for k in range(len(units)):
        co2.units_kg_s += co2_kg_mwh[k] * max(units[k].power_mw, 0.0) / 3600
    for k in burnt:
        co2.gas_kg_s += drawn[k].power_mw * _co2_kg_mj(gases, mixes, draws[k].node)
    for k in range(len(compressors)):
        co2.gas_kg_s += compressors[k].fuel_mw * _co2_kg_mj(gases, mixes, links[k].start)
    for store_kg_s in stores_kg_s:
        co2.gas_kg_s += store_kg_s
    for reactor in reactors:
        co2.uptake_kg_s += reactor.co2_kg_s
    co2.net_kg_s = co2.units_kg_s + co2.gas_kg_s - co2.uptake_kg_s
    totals[0].cost_per_h += price_per_t * 3.6 * co2.net_kg_s
