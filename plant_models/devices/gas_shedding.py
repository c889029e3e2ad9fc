"""Shedding a share of a gas load, at a price. What is shed is unserved."""

from collections.abc import Iterator

import numpy as np

from hcng_base.arrays import field, records
from plant_models.channels import Block, Channel, names
from plant_models.devices.base import Bound, Equipment, Works
from plant_models.inputs import Entry, constant
from scenarios.schema.case import Case
from scenarios.schema.profile import ZERO


class GasShedding(Equipment):
    def __init__(self, case: Case, works: Works) -> None:
        super().__init__(case, works)
        loads = case.gas.sheddable
        self._rows = rows = np.flatnonzero([bool(load.shed_per_mwh) for load in case.gas.loads])
        self._most, self._price_per_mwh = field(loads, "shed_max_share"), field(loads, "shed_per_mwh")
        self._nodes, self._by_energy = (works.gas.mesh.draws[key][rows] for key in ("node", "by_energy"))
        self._shed = np.zeros(len(loads))  # in each load's own unit
        self._out = out = records(len(loads), "shed_share shed_mw")
        self.blocks, self.state = [Block("load", names(loads), out)], [out]

    @staticmethod
    def is_in(case: Case) -> bool:
        return bool(case.gas.sheddable)

    @staticmethod
    def setpoints(case: Case) -> dict[str, list[Entry]]:
        return {"gas_shed_share": constant("load", case.gas.sheddable, "shed_share", ZERO)}

    @staticmethod
    def bounds(case: Case) -> Iterator[Bound]:
        for load in case.gas.sheddable:
            yield Bound("flow", Channel("load", load.name, "commanded_shed_share"), 0, load.shed_max_share, 1)

    def couple(self, step_s: float) -> None:
        demand = self.works.gas.mesh.draws["setting"]
        self._out["shed_share"] = share = self.works.inputs["gas_shed_share"].clip(0, self._most)
        self._shed = demand[self._rows] * share
        demand[self._rows] -= self._shed

    def book(self, step_s: float) -> None:
        gas, totals = self.works.gas, self.works.totals
        mj_kg = gas.mesh.nodes["j_mol"][self._nodes] / gas.mesh.nodes["kg_mol"][self._nodes] / 1e6
        self._out["shed_mw"] = shed_mw = np.where(self._by_energy, self._shed, self._shed * mj_kg)
        gas.out.draws["unserved_mw"][self._rows] += shed_mw
        totals["unserved_gas_mw"][0] += shed_mw.sum()
        totals["cost_per_h"][0] += self._price_per_mwh.dot(shed_mw)
