"""Stores of network gas: the VPO paper's (8) to (10). Each is a stirred tank, which gives back the blend it holds.

    dN_g/dt = η_c q_in x_g - q_out y_g / η_d

N_g is the tank's content of gas g in mol, q a flow in mol/s, x the node's mole fractions, y the tank's, and η_c and η_d
the efficiencies of charging and discharging.
"""

import numpy as np

from hcng_base.arrays import field
from plant_models.devices.base import DeviceModel, PlantParts, element_table
from plant_models.gas.mesh import draw_rows, feed_rows
from scenarios.schema.case import Case
from scenarios.schema.devices.gas_stores import GAS_STORE

_J_MWH = 3.6e9
_NATURAL_GAS = 1  # its place in a composition vector
_GIVEN = (
    "store_min_mwh store_max_mwh charge_max_mw discharge_max_mw charge_efficiency discharge_efficiency wear_per_mwh"
)


class GasStores(DeviceModel):
    """A store starts with the main natural gas. What its efficiencies lose is burnt."""

    kind = GAS_STORE

    def __init__(self, case: Case, plant: PlantParts) -> None:
        super().__init__(case, plant)
        count, gas = len(self.elements), plant.gas
        self._table = element_table(self.elements, _GIVEN)
        draws, feeds = draw_rows(case, GAS_STORE), feed_rows(case, GAS_STORE)
        self._draws, self._drawn = gas.mesh.draws[draws], gas.out.draws[draws]
        self._feeds, self._fed = gas.mesh.feeds[feeds].reshape(count, -1), gas.out.feeds[feeds].reshape(count, -1)
        self._commands_mw = self.input("charge_mw"), self.input("discharge_mw")
        self.co2_kg_s = np.zeros(count)

        self.readings["level_mwh"] = field(self.elements, "store_initial_mwh")
        self._mix = np.zeros(self._feeds.shape)
        self._mix[:, _NATURAL_GAS] = 1
        self._asked_mw = np.zeros((2, count))
        self.memory = {
            "mole_fractions": self._mix,
            "asked_charge_mw": self._asked_mw[0],
            "asked_discharge_mw": self._asked_mw[1],
        }

    def set_gas(self, step_s: float) -> None:
        """Each flow moves evenly from its last command to the new one over the step, as far as the level allows."""
        table, readings, gases = self._table, self.readings, self.plant.gas.mesh.gases
        before_mw = self._asked_mw.copy()
        self._commands_mw[0].clip(0, table["charge_max_mw"], out=self._asked_mw[0])
        self._commands_mw[1].clip(0, table["discharge_max_mw"], out=self._asked_mw[1])
        charge_mw, discharge_mw = (before_mw + self._asked_mw) / 2 if step_s else self._asked_mw
        if step_s:
            room_mw = (table["store_max_mwh"] - readings["level_mwh"]) * 3600 / step_s / table["charge_efficiency"]
            left_mw = (readings["level_mwh"] - table["store_min_mwh"]) * 3600 / step_s * table["discharge_efficiency"]
            readings["overflow_mw"] = (charge_mw - room_mw).clip(0, charge_mw)
            readings["shortage_mw"] = (discharge_mw - left_mw).clip(0, discharge_mw)
        self._draws["setting"] = charge_mw - readings["overflow_mw"]
        given_mol_s = (discharge_mw - readings["shortage_mw"]) * 1e6 / (self._mix @ gases["j_mol"])
        self._feeds["setting"] = given_mol_s[:, None] * self._mix * gases["kg_mol"]

    def account(self, step_s: float) -> None:
        """Balance each gas in the tank with what the network really gave and took."""
        table, readings, mesh = self._table, self.readings, self.plant.gas.mesh
        j_mol, kg_mol = mesh.gases["j_mol"], mesh.gases["kg_mol"]
        node_mix = mesh.node_mix[self._draws["node"]]
        drawn_mol_s = (self._drawn["flow_kg_s"] / (node_mix @ kg_mol))[:, None] * node_mix
        fed_mol_s = self._fed["flow_kg_s"] / kg_mol
        kept_mol_s = drawn_mol_s * table["charge_efficiency"][:, None]
        gain_mol_s = kept_mol_s - fed_mol_s / table["discharge_efficiency"][:, None]
        held_mol = (readings["level_mwh"] * _J_MWH / (self._mix @ j_mol))[:, None] * self._mix
        held_mol = np.maximum(held_mol + step_s * gain_mol_s, 0)
        total_mol = held_mol.sum(axis=1, keepdims=True)
        np.divide(held_mol, total_mol, out=self._mix, where=total_mol > 0)

        readings["level_mwh"] = held_mol @ j_mol / _J_MWH
        readings["hvf"] = self._mix[:, 0]
        readings["charge_mw"] = self._drawn["power_mw"]
        readings["discharge_mw"] = self._fed["power_mw"].sum(axis=1)
        readings["starved_mw"] = self._drawn["unserved_mw"]
        self.co2_kg_s[:] = (drawn_mol_s - fed_mol_s - gain_mol_s) @ mesh.gases["co2_kg_mol"]

        totals = self.plant.totals
        totals["cost_per_h"][0] += table["wear_per_mwh"].dot(readings["charge_mw"] + readings["discharge_mw"])
        # The plant has counted every draw that went short, but a store that cannot fill is no unserved load.
        totals["unserved_gas_mw"][0] = max(totals["unserved_gas_mw"][0] - readings["starved_mw"].sum(), 0.0)


MODELS = (GasStores,)
