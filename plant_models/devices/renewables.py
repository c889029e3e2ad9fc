"""PV and wind sites.

P = max(available - curtailment, 0)           MW, with `available` between zero and the rating
cost = price × (available - P)                per hour, also for what a dead bus cannot take
"""

from hcng_base.arrays import Floats, Ints, Records
from plant_models.compiled import bind, kernel
from plant_models.devices.base import DeviceModel, PlantParts, element_table
from scenarios.schema.case import Case
from scenarios.schema.devices.renewables import RENEWABLE


class Renewables(DeviceModel):
    """A site has no memory: it follows the weather and its command at once."""

    kind = RENEWABLE

    def __init__(self, case: Case, plant: PlantParts) -> None:
        super().__init__(case, plant)
        sites = element_table(self.elements, "rating_mw curtailment_per_mwh")
        inputs = self.input("available_mw"), self.input("curtail_mw")
        self._drive = bind(_drive, sites, self.readings, plant.terminals.nodes[RENEWABLE], *inputs)
        self._account = bind(_account, sites, self.readings, plant.totals)

    def drive(self, step_s: float) -> None:
        self._drive()

    def account(self, step_s: float) -> None:
        self._account()


MODELS = (Renewables,)


@kernel
def _drive(sites: Records, readings: Records, nodes: Ints, available_mw: Floats, curtail_mw: Floats) -> None:
    for k in range(len(sites)):
        reading = readings[k]
        reading.available_mw = min(max(available_mw[k], 0.0), sites[k].rating_mw)
        reading.power_mw = max(reading.available_mw - max(curtail_mw[k], 0.0), 0.0) if nodes[k] >= 0 else 0.0


@kernel
def _account(sites: Records, readings: Records, totals: Records) -> None:
    for k in range(len(sites)):
        totals[0].cost_per_h += sites[k].curtailment_per_mwh * (readings[k].available_mw - readings[k].power_mw)
