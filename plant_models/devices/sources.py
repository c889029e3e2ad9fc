"""Gas sources. Each holds a flow or a pressure, and its gas costs price × energy delivered."""

import numpy as np

from hcng_base.arrays import Floats, Records, records
from plant_models.compiled import bind, kernel
from plant_models.devices.base import DeviceModel, PlantParts
from plant_models.gas.mesh import feed_rows
from scenarios.schema.case import Case
from scenarios.schema.devices.sources import FLOW, PRESSURE, SOURCE


class Sources(DeviceModel):
    """A setting is in kg/s or in bar, whichever the source holds."""

    kind = SOURCE

    def __init__(self, case: Case, plant: PlantParts) -> None:
        super().__init__(case, plant)
        spans = records(len(self.elements), "low high")
        held = [(PRESSURE if source.holds_pressure else FLOW).span(source) for source in self.elements]
        spans["low"], spans["high"] = np.transpose(held)
        inputs = plant.inputs["source_setting"], self.input("hvf"), self.input("in_service")
        self._set_feeds = bind(_set_feeds, spans, plant.gas.mesh.feeds[feed_rows(case, SOURCE)], *inputs)
        self._account = bind(_account, self.readings, self.input("price_per_mwh"), plant.totals)

    def set_gas(self, step_s: float) -> None:
        self._set_feeds()

    def account(self, step_s: float) -> None:
        self._account()


MODELS = (Sources,)


@kernel
def _set_feeds(spans: Records, feeds: Records, settings: Floats, hvf: Floats, in_service: Floats) -> None:
    for k in range(len(feeds)):
        feed = feeds[k]
        feed.setting = min(max(settings[k], spans[k].low), spans[k].high)
        feed.hvf = hvf[k]
        feed.shut = in_service[k] < 0.5


@kernel
def _account(readings: Records, price_per_mwh: Floats, totals: Records) -> None:
    for k in range(len(readings)):
        totals[0].cost_per_h += price_per_mwh[k] * readings[k].power_mw
