"""Stores of network gas: the VPO paper's (8) to (10). Each is a stirred tank, which gives back the blend it holds."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from hcng_base.arrays import field, records
from plant_models.channels import Block, Channel, names
from plant_models.devices.base import Bound, Equipment, Works
from plant_models.devices.core import element_table
from plant_models.gas.mesh import store_draws, store_feeds
from plant_models.inputs import Entry, given
from scenarios.schema.case import Case

_J_MWH = 3.6e9
_GIVEN = (
    "store_min_mwh store_max_mwh charge_max_mw discharge_max_mw charge_efficiency discharge_efficiency wear_per_mwh"
)


class GasStores(Equipment):
    """A store starts with the main natural gas. What its efficiencies lose is burnt."""

    def __init__(self, case: Case, works: Works) -> None:
        super().__init__(case, works)
        stores, gas = case.gas.stores, works.gas
        self._table = element_table(stores, _GIVEN, "", "")
        self._draws, self._drawn = gas.mesh.draws[store_draws(case)], gas.out.draws[store_draws(case)]
        self._feeds, self._fed = (
            a[store_feeds(case)].reshape(len(stores), -1) for a in (gas.mesh.feeds, gas.out.feeds)
        )
        self._out = out = records(
            len(stores), "charge_mw discharge_mw level_mwh hvf overflow_mw shortage_mw starved_mw"
        )
        out["level_mwh"] = field(stores, "store_initial_mwh")
        self.mix = np.zeros(self._feeds.shape)  # mole fractions, a row per store
        self.mix[:, 1] = 1
        self.co2_kg_s = np.zeros(len(stores))
        self._asked_mw = np.zeros((2, len(stores)))
        self.blocks, self.state = [Block("gas_store", names(stores), out)], [out, self.mix, self._asked_mw]

    @staticmethod
    def is_in(case: Case) -> bool:
        return bool(case.gas.stores)

    @staticmethod
    def setpoints(case: Case) -> dict[str, list[Entry]]:
        return {f"gas_{key}": given("gas_store", case.gas.stores, key) for key in ("charge_mw", "discharge_mw")}

    @staticmethod
    def bounds(case: Case) -> Iterator[Bound]:
        for store in case.gas.stores:
            own = partial(Channel, "gas_store", store.name)
            yield Bound("flow", own("commanded_charge_mw"), 0, store.charge_max_mw, store.charge_max_mw)
            yield Bound("flow", own("commanded_discharge_mw"), 0, store.discharge_max_mw, store.discharge_max_mw)
            yield Bound("store", own("overflow_mw"), None, 0, store.charge_max_mw)
            yield Bound("store", own("shortage_mw"), None, 0, store.discharge_max_mw)

    def couple(self, step_s: float) -> None:
        """Each flow moves evenly from its last command to the new one over the step, as far as the level allows."""
        table, out, inputs, gases = self._table, self._out, self.works.inputs, self.works.gas.mesh.gases
        before_mw = self._asked_mw.copy()
        inputs["gas_charge_mw"].clip(0, table["charge_max_mw"], out=self._asked_mw[0])
        inputs["gas_discharge_mw"].clip(0, table["discharge_max_mw"], out=self._asked_mw[1])
        charge_mw, discharge_mw = (before_mw + self._asked_mw) / 2 if step_s else self._asked_mw
        if step_s:
            room_mw = (table["store_max_mwh"] - out["level_mwh"]) * 3600 / step_s / table["charge_efficiency"]
            left_mw = (out["level_mwh"] - table["store_min_mwh"]) * 3600 / step_s * table["discharge_efficiency"]
            out["overflow_mw"] = (charge_mw - room_mw).clip(0, charge_mw)
            out["shortage_mw"] = (discharge_mw - left_mw).clip(0, discharge_mw)
        self._draws["setting"] = charge_mw - out["overflow_mw"]
        given_mol_s = (discharge_mw - out["shortage_mw"]) * 1e6 / (self.mix @ gases["j_mol"])
        self._feeds["setting"] = given_mol_s[:, None] * self.mix * gases["kg_mol"]

    def book(self, step_s: float) -> None:
        """Balance each gas in the tank with what the network really gave and took."""
        table, out, mesh, totals = self._table, self._out, self.works.gas.mesh, self.works.totals
        j_mol, kg_mol, node_mix = mesh.gases["j_mol"], mesh.gases["kg_mol"], mesh.node_mix[self._draws["node"]]
        drawn_mol_s = (self._drawn["flow_kg_s"] / (node_mix @ kg_mol))[:, None] * node_mix
        fed_mol_s = self._fed["flow_kg_s"] / kg_mol
        gain_mol_s = (
            drawn_mol_s * table["charge_efficiency"][:, None] - fed_mol_s / table["discharge_efficiency"][:, None]
        )
        held_mol = (out["level_mwh"] * _J_MWH / (self.mix @ j_mol))[:, None] * self.mix
        held_mol = np.maximum(held_mol + step_s * gain_mol_s, 0)
        total_mol = held_mol.sum(axis=1, keepdims=True)
        np.divide(held_mol, total_mol, out=self.mix, where=total_mol > 0)
        out["level_mwh"], out["hvf"] = held_mol @ j_mol / _J_MWH, self.mix[:, 0]
        out["charge_mw"], out["discharge_mw"] = self._drawn["power_mw"], self._fed["power_mw"].sum(axis=1)
        self.co2_kg_s[:] = (drawn_mol_s - fed_mol_s - gain_mol_s) @ mesh.gases["co2_kg_mol"]
        totals["cost_per_h"][0] += table["wear_per_mwh"].dot(out["charge_mw"] + out["discharge_mw"])
        # The plant has counted every draw that went short, but a store that cannot fill is no unserved load.
        out["starved_mw"] = self._drawn["unserved_mw"]
        totals["unserved_gas_mw"][0] = max(totals["unserved_gas_mw"][0] - out["starved_mw"].sum(), 0.0)
