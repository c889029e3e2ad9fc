"""Power bought at a price that varies in time, and load shed at a price."""

from typing import NamedTuple

import numpy as np

from hcng_base.arrays import Complexes
from plant_models.channels import names
from plant_models.devices.base import DeviceModel, PlantParts, bus_rows
from scenarios.schema.case import Case
from scenarios.schema.devices.power_trade import PRICED_UNIT
from scenarios.schema.devices.units import UNIT
from scenarios.schema.grid import SHEDDABLE_BUS


class Purchases(DeviceModel):
    """cost = price × P, per hour. Power that flows back earns the same price."""

    kind = PRICED_UNIT

    def __init__(self, case: Case, plant: PlantParts) -> None:
        super().__init__(case, plant)
        self._rows = np.array([case.units.index(unit) for unit in self.elements])
        self._price_per_mwh = self.input("price_per_mwh")

    def account(self, step_s: float) -> None:
        purchase_per_h = self._price_per_mwh * self.plant.terminals.readings[UNIT]["power_mw"][self._rows]
        self.readings["price_per_mwh"] = self._price_per_mwh
        self.readings["purchase_per_h"] = purchase_per_h
        self.plant.totals["cost_per_h"][0] += purchase_per_h.sum()


class Sheddable(NamedTuple):
    """The buses whose load may be shed, and that load before `load_scale`."""

    buses: list[str]
    load_mva: Complexes

    @classmethod
    def of(cls, case: Case) -> "Sheddable":
        buses = names(SHEDDABLE_BUS.elements(case))
        return cls(buses, np.array([case.network.load_mva[bus] for bus in buses], complex))


class PowerShedding(DeviceModel):
    """The VPO paper's (53): 0 ≤ shed ≤ shed_max_fraction × load, in MW at each bus.

    A bus keeps its power factor, and what it sheds is part of the grid's lost load.
    """

    kind = SHEDDABLE_BUS
    adds_to_load = True

    def __init__(self, case: Case, plant: PlantParts) -> None:
        super().__init__(case, plant)
        assert case.grid
        assert plant.grid
        buses, load_mva = Sheddable.of(case)
        self._grid = plant.grid
        self._price_per_mwh = case.grid.shed_per_mwh
        self._rows = bus_rows(case, buses)
        self._most_mw = case.grid.shed_max_fraction * load_mva.real
        self._mva_per_mw = load_mva / load_mva.real
        self._asked_mw = self.input("shed_mw")
        self._shed_mw = self.readings["shed_mw"]

    def drive(self, step_s: float) -> None:
        """The load of a dead bus is lost already."""
        most_mw = self._most_mw * self.plant.inputs["load_scale"][0] * self._grid.energised[self._rows]
        self._shed_mw[:] = np.maximum(np.minimum(self._asked_mw, most_mw), 0)
        self._grid.relief_mva[self._rows] = self._shed_mw * self._mva_per_mw
        self.plant.bus_mva[self._rows] += self._grid.relief_mva[self._rows]

    def account(self, step_s: float) -> None:
        shed_mw = self._shed_mw.sum()
        self._grid.totals["lost_load_mw"][0] += shed_mw
        self.plant.totals["cost_per_h"][0] += self._price_per_mwh * shed_mw


MODELS = (Purchases, PowerShedding)
