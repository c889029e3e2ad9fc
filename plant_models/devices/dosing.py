"""Dosers, which add LPG or nitrogen to the gas at a node."""

from hcng_base.arrays import field
from plant_models.devices.base import DeviceModel, PlantParts
from plant_models.gas.mesh import feed_rows
from scenarios.schema.case import Case
from scenarios.schema.devices.dosing import DOSER

T_H_PER_KG_S = 3.6


class Dosers(DeviceModel):
    """cost = price per tonne × the flow that the network takes."""

    kind = DOSER

    def __init__(self, case: Case, plant: PlantParts) -> None:
        super().__init__(case, plant)
        feeds = feed_rows(case, DOSER)
        self.readings = plant.gas.out.feeds[feeds]
        self._setting_kg_s = plant.gas.mesh.feeds["setting"][feeds]
        self._asked_kg_s = self.input("flow_kg_s")
        self._most_kg_s = field(self.elements, "flow_max_kg_s")
        self._price_per_t = field(self.elements, "price_per_t")

    def set_gas(self, step_s: float) -> None:
        self._asked_kg_s.clip(0, self._most_kg_s, out=self._setting_kg_s)

    def account(self, step_s: float) -> None:
        self.plant.totals["cost_per_h"][0] += T_H_PER_KG_S * self._price_per_t.dot(self.readings["flow_kg_s"])


MODELS = (Dosers,)
