"""Shedding a share of a gas load, at a price. What is shed is unserved."""

import numpy as np

from hcng_base.arrays import field
from plant_models.devices.base import DeviceModel, PlantParts
from scenarios.schema.case import Case
from scenarios.schema.devices.gas_shedding import SHEDDABLE_LOAD


class GasShedding(DeviceModel):
    """drawn = (1 - share) × demand, and cost = price × the energy shed."""

    kind = SHEDDABLE_LOAD

    def __init__(self, case: Case, plant: PlantParts) -> None:
        super().__init__(case, plant)
        self._rows = np.flatnonzero([bool(load.shed_per_mwh) for load in case.gas.loads])
        self._asked_share = self.input("shed_share")
        self._most_share = field(self.elements, "shed_max_share")
        self._price_per_mwh = field(self.elements, "shed_per_mwh")
        self._draws = plant.gas.mesh.draws[self._rows]
        self._shed = np.zeros(len(self.elements))  # in each load's own unit

    def set_gas(self, step_s: float) -> None:
        demand = self.plant.gas.mesh.draws["setting"]
        self.readings["shed_share"] = self._asked_share.clip(0, self._most_share)
        self._shed = demand[self._rows] * self.readings["shed_share"]
        demand[self._rows] -= self._shed

    def account(self, step_s: float) -> None:
        gas, totals = self.plant.gas, self.plant.totals
        nodes = gas.mesh.nodes[self._draws["node"]]
        mj_kg = nodes["j_mol"] / nodes["kg_mol"] / 1e6
        shed_mw = np.where(self._draws["by_energy"], self._shed, self._shed * mj_kg)
        self.readings["shed_mw"] = shed_mw
        gas.out.draws["unserved_mw"][self._rows] += shed_mw
        totals["unserved_gas_mw"][0] += shed_mw.sum()
        totals["cost_per_h"][0] += self._price_per_mwh.dot(shed_mw)


MODELS = (GasShedding,)
