"""Power bought at a price that varies in time, and load shed at a price."""

from typing import NamedTuple

import numpy as np

from hcng_base.arrays import Complexes, records
from plant_models.channels import Block, Channel, names
from plant_models.devices.base import Equipment, Works
from plant_models.inputs import Entry, given
from scenarios.schema.case import Case
from scenarios.schema.power import Unit


def priced_units(case: Case) -> list[Unit]:
    return [unit for unit in case.units if any(unit.price_per_mwh.value)]


class Purchases(Equipment):
    def __init__(self, case: Case, works: Works) -> None:
        super().__init__(case, works)
        units = priced_units(case)
        self._rows = np.array([case.units.index(unit) for unit in units])
        self._out = records(len(units), "price_per_mwh purchase_per_h")
        self.blocks, self.state = [Block("unit", names(units), self._out)], [self._out]

    @staticmethod
    def is_in(case: Case) -> bool:
        return bool(priced_units(case))

    @staticmethod
    def conditions(case: Case) -> dict[str, list[Entry]]:
        return {"unit_price_per_mwh": given("unit", priced_units(case), "price_per_mwh")}

    def book(self, step_s: float) -> None:
        """Power that flows back earns the same price."""
        works, out = self.works, self._out
        out["price_per_mwh"] = price_per_mwh = works.inputs["unit_price_per_mwh"]
        out["purchase_per_h"] = per_h = price_per_mwh * works.devices.unit_out["power_mw"][self._rows]
        works.totals["cost_per_h"][0] += per_h.sum()


class Sheddable(NamedTuple):
    """The buses whose load may be shed, and that load before `load_scale`."""

    buses: list[str]
    load_mva: Complexes

    @classmethod
    def of(cls, case: Case) -> "Sheddable":
        if not (case.grid and case.grid.shed_per_mwh and case.grid.shed_max_fraction):
            return cls([], np.zeros(0, complex))
        return cls(list(case.network.load_mva), np.array(list(case.network.load_mva.values()), complex))


class PowerShedding(Equipment):
    """The VPO paper's (53). A bus keeps its power factor, and what it sheds is part of the grid's lost load."""

    def __init__(self, case: Case, works: Works) -> None:
        super().__init__(case, works)
        assert case.grid
        assert works.grid
        buses, load_mva = Sheddable.of(case)
        self._grid, self._per_mwh = works.grid, case.grid.shed_per_mwh
        self._rows = np.array([*map(list(case.network.buses).index, buses)])
        self._most_mw, self._mva_mw = case.grid.shed_max_fraction * load_mva.real, load_mva / load_mva.real
        out = records(len(buses), "shed_mw")
        self.blocks, self.state, self._shed_mw = [Block("bus", buses, out)], [out], out["shed_mw"]

    @staticmethod
    def is_in(case: Case) -> bool:
        return bool(Sheddable.of(case).buses)

    @staticmethod
    def setpoints(case: Case) -> dict[str, list[Entry]]:
        return {"bus_shed_mw": [(Channel("bus", bus, "shed_mw"), None) for bus in Sheddable.of(case).buses]}

    def drive(self, step_s: float) -> None:
        """The load of a dead bus is lost already."""
        inputs = self.works.inputs
        most_mw = self._most_mw * inputs["load_scale"][0] * self._grid.energised[self._rows]
        self._shed_mw[:] = np.maximum(np.minimum(inputs["bus_shed_mw"], most_mw), 0)
        self.works.bus_mva[self._rows] += self._shed_mw * self._mva_mw

    def book(self, step_s: float) -> None:
        shed_mw = self._shed_mw.sum()
        self._grid.totals["lost_load_mw"][0] += shed_mw
        self.works.totals["cost_per_h"][0] += self._per_mwh * shed_mw
