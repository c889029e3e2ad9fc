"""The cost of maintaining renewable sites and stations: Qiu's (24), a price times each throughput."""

import numpy as np

from hcng_base.arrays import Floats, field
from plant_models.devices.base import DeviceModel, PlantParts
from plant_models.devices.blending import MixingZones
from plant_models.devices.dosing import T_H_PER_KG_S
from plant_models.devices.methanation import Reactors
from plant_models.gas.properties import H2_MJ_KG
from scenarios.schema.case import Case
from scenarios.schema.devices.renewables import RENEWABLE
from scenarios.schema.devices.stations import STATION
from scenarios.schema.devices.upkeep import MAINTENANCE


def maintenance_prices(case: Case) -> tuple[Floats, Floats, Floats]:
    """The hourly cost of a MW at each site, of a MW at each electrolyser, and of a kg/s of hydrogen through each
    station's injection and then each reactor."""
    stations, reactors = case.stations, case.reactors
    store = T_H_PER_KG_S * field(stations, "store_maintenance_per_t")
    electrolysers = field(stations, "maintenance_per_mwh") + store * field(stations, "efficiency") / H2_MJ_KG
    reacted = field(reactors, "store_maintenance_per_t") + field(reactors, "methanation_maintenance_per_t")
    return field(case.renewables, "maintenance_per_mwh"), electrolysers, np.append(store, T_H_PER_KG_S * reacted)


class Upkeep(DeviceModel):
    """One total for the whole plant."""

    kind = MAINTENANCE

    def __init__(self, case: Case, plant: PlantParts) -> None:
        super().__init__(case, plant)
        sites, electrolysers, outlets = maintenance_prices(case)
        readings = plant.terminals.readings
        self._priced = [  # each price, with a view of the readings that it applies to
            (sites, readings[RENEWABLE]["power_mw"]),
            (electrolysers, readings[STATION]["power_mw"]),
            (outlets[: len(case.stations)], readings[STATION]["inject_kg_s"]),
        ]
        if reactors := plant.find(Reactors):
            self._priced.append((outlets[len(case.stations) :], reactors.readings["methanation_kg_s"]))
        if mixing := plant.find(MixingZones):
            self._priced.append((field(mixing.elements, "mixing_maintenance_per_mwh"), mixing.readings["blend_mw"]))

    def account(self, step_s: float) -> None:
        cost_per_h = sum(prices @ amounts for prices, amounts in self._priced)
        self.readings["cost_per_h"] = cost_per_h
        self.plant.totals["cost_per_h"] += cost_per_h


MODELS = (Upkeep,)
