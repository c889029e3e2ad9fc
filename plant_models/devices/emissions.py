"""CO2: what units and the burning of network gas give off, less what methanation takes up."""

import numpy as np

from hcng_base.arrays import Floats, Records, field, records
from plant_models.channels import Block
from plant_models.compiled import bind, inner, kernel
from plant_models.devices.base import Equipment, Works
from plant_models.devices.gas_stores import GasStores
from plant_models.devices.methanation import Reactors
from plant_models.gas.mesh import store_draws
from scenarios.schema.case import Case


def counts_co2(case: Case) -> bool:
    return bool(case.emitted_co2_per_t or case.reactors or any(unit.co2_kg_mwh for unit in case.units))


class Emissions(Equipment):
    def __init__(self, case: Case, works: Works) -> None:
        devices, gas, totals = works.devices, works.gas, works.totals
        reactors = next((other for other in works.others if isinstance(other, Reactors)), None)
        stores = next((other for other in works.others if isinstance(other, GasStores)), None)
        out, mesh = records(1, "units_kg_s gas_kg_s uptake_kg_s net_kg_s"), gas.mesh
        self.blocks, self.state = [Block("system", ["co2"], out)], [out]
        burnt = store_draws(case).start
        self._book = bind(
            _book,
            *(field(case.units, "co2_kg_mwh"), devices.unit_out),
            *(mesh.gases, mesh.node_mix, mesh.draws[:burnt], gas.out.draws, mesh.links, gas.out.compressors),
            reactors.out if reactors else records(0, "co2_kg_s"),
            stores.co2_kg_s if stores else np.zeros(0),
            *(case.emitted_co2_per_t, out, totals),
        )

    is_in = staticmethod(counts_co2)

    def book(self, step_s: float) -> None:
        self._book(step_s)


@inner
def _co2_kg_mj(gases: Records, mixes: Floats, node: int) -> float:
    co2_kg_mol = j_mol = 0.0
    for g in range(len(gases)):
        co2_kg_mol += mixes[node, g] * gases[g].co2_kg_mol
        j_mol += mixes[node, g] * gases[g].j_mol
    return 1e6 * co2_kg_mol / j_mol


@kernel
def _book(
    co2_kg_mwh: Floats,
    units: Records,
    gases: Records,
    mixes: Floats,
    draws: Records,
    drawn: Records,
    links: Records,
    compressors: Records,
    reactors: Records,
    stores_kg_s: Floats,
    price_per_t: float,
    out: Records,
    totals: Records,
    step_s: float,
) -> None:
    """Loads, gas-fired units and compressors burn the blend at their nodes completely, synthetic methane included."""
    co2 = out[0]
    co2.units_kg_s = co2.gas_kg_s = co2.uptake_kg_s = 0.0
    for k in range(len(units)):
        co2.units_kg_s += co2_kg_mwh[k] * max(units[k].power_mw, 0.0) / 3600
    for k in range(len(draws)):
        co2.gas_kg_s += drawn[k].power_mw * _co2_kg_mj(gases, mixes, draws[k].node)
    for k in range(len(compressors)):
        co2.gas_kg_s += compressors[k].fuel_mw * _co2_kg_mj(gases, mixes, links[k].start)
    for store_kg_s in stores_kg_s:
        co2.gas_kg_s += store_kg_s
    for reactor in reactors:
        co2.uptake_kg_s += reactor.co2_kg_s
    co2.net_kg_s = co2.units_kg_s + co2.gas_kg_s - co2.uptake_kg_s
    totals[0].cost_per_h += price_per_t * 3.6 * co2.net_kg_s
