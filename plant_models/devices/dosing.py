"""Dosers, which add LPG or nitrogen to the gas at a node."""

from collections.abc import Iterator

from hcng_base.arrays import field
from plant_models.channels import Block, Channel, names
from plant_models.devices.base import Bound, Equipment, Works
from plant_models.gas.mesh import doser_feeds
from plant_models.inputs import Entry, given
from scenarios.schema.case import Case


class Dosers(Equipment):
    def __init__(self, case: Case, works: Works) -> None:
        super().__init__(case, works)
        dosers, feeds = case.gas.dosers, doser_feeds(case)
        self._most_kg_s, self._price_per_t = field(dosers, "flow_max_kg_s"), field(dosers, "price_per_t")
        self._setting_kg_s = works.gas.mesh.feeds["setting"][feeds]
        self._fed_kg_s = works.gas.out.feeds["flow_kg_s"][feeds]
        self.blocks = [Block("doser", names(dosers), works.gas.out.feeds[feeds])]

    @staticmethod
    def is_in(case: Case) -> bool:
        return bool(case.gas.dosers)

    @staticmethod
    def setpoints(case: Case) -> dict[str, list[Entry]]:
        return {"dose_kg_s": given("doser", case.gas.dosers, "flow_kg_s")}

    @staticmethod
    def bounds(case: Case) -> Iterator[Bound]:
        for doser in case.gas.dosers:
            most_kg_s = doser.flow_max_kg_s
            yield Bound("flow", Channel("doser", doser.name, "commanded_flow_kg_s"), 0, most_kg_s, most_kg_s)

    def couple(self, step_s: float) -> None:
        self.works.inputs["dose_kg_s"].clip(0, self._most_kg_s, out=self._setting_kg_s)

    def book(self, step_s: float) -> None:
        self.works.totals["cost_per_h"][0] += 3.6 * self._price_per_t.dot(self._fed_kg_s)
