"""The cost of maintaining renewable sites and stations: Qiu's (24)."""

import numpy as np

from hcng_base.arrays import Floats, field, records
from plant_models.channels import Block
from plant_models.devices.base import Equipment, Works
from plant_models.devices.blending import MixingZones, zones
from plant_models.devices.methanation import reactors_of
from plant_models.gas.properties import H2_MJ_KG
from scenarios.schema.case import Case

_T_H_PER_KG_S = 3.6


def maintenance_prices(case: Case) -> tuple[Floats, Floats, Floats]:
    """The hourly cost of a MW at each site, of a MW at each electrolyser, and of a kg/s of hydrogen through each
    station's injection and then each reactor."""
    stations, reactors = case.stations, case.reactors
    store = _T_H_PER_KG_S * field(stations, "store_maintenance_per_t")
    electrolysers = field(stations, "maintenance_per_mwh") + store * field(stations, "efficiency") / H2_MJ_KG
    reacted = field(reactors, "store_maintenance_per_t") + field(reactors, "methanation_maintenance_per_t")
    return field(case.renewables, "maintenance_per_mwh"), electrolysers, np.append(store, _T_H_PER_KG_S * reacted)


class Upkeep(Equipment):
    def __init__(self, case: Case, works: Works) -> None:
        super().__init__(case, works)
        devices, (sites, electrolysers, outlets) = works.devices, maintenance_prices(case)
        self._priced = [  # each price, with a view of the readings that it applies to
            (sites, devices.renewable_out["power_mw"]),
            (electrolysers, devices.station_out["power_mw"]),
            (outlets[: len(case.stations)], devices.station_out["inject_kg_s"]),
        ]
        if reactors := reactors_of(works):
            self._priced.append((outlets[len(case.stations) :], reactors.out["methanation_kg_s"]))
        for mixing in (other for other in works.others if isinstance(other, MixingZones)):
            prices = field(case.stations, "mixing_maintenance_per_mwh")[zones(case)[0]]
            self._priced.append((prices, mixing.out["blend_mw"]))
        self._out = out = records(1, "cost_per_h")
        self.blocks, self.state = [Block("system", ["maintenance"], out)], [out]

    @staticmethod
    def is_in(case: Case) -> bool:
        mixing = field(case.stations, "mixing_maintenance_per_mwh")
        return any(prices.any() for prices in (*maintenance_prices(case), mixing))

    def book(self, step_s: float) -> None:
        self._out["cost_per_h"] = cost_per_h = sum(prices @ amounts for prices, amounts in self._priced)
        self.works.totals["cost_per_h"] += cost_per_h
