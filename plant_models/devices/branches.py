"""Readings of the grid's branches and switches, beyond the flows that the power flow reports."""

import numpy as np

from hcng_base.arrays import Complexes, Floats, Ints, Records
from plant_models.compiled import kernel
from plant_models.devices.base import DeviceModel, PlantParts
from scenarios.schema.case import Case
from scenarios.schema.devices.branches import BUS_SWITCH, CURRENT_RATED_BRANCH, SWITCHABLE_BRANCH, WINDING
from scenarios.schema.grid import BRANCH, branch_rows, current_ratings


class Windings(DeviceModel):
    """The power flow reads the windings of three-winding transformers as its last branches."""

    kind = WINDING

    def __init__(self, case: Case, plant: PlantParts) -> None:
        super().__init__(case, plant)
        assert plant.grid
        self.readings = plant.grid.branch_readings[-len(self.elements) :]


class Loadings(DeviceModel):
    """pandapower's `loading_percent`, with transformers rated by current:

        loading = 100 max(|I_from| / I_rated,from, |I_to| / I_rated,to),   I_from = y_ff V_from + y_ft V_to

    and likewise I_to. All are in pu.
    """

    kind = CURRENT_RATED_BRANCH

    def __init__(self, case: Case, plant: PlantParts) -> None:
        super().__init__(case, plant)
        assert plant.grid
        self._grid = plant.grid
        self._rows = branch_rows(case, self.elements)
        self._rated_mva = np.array([(rating.from_mva, rating.to_mva) for rating in current_ratings(case).values()])

    def account(self, step_s: float) -> None:
        model = self._grid.model
        ends = self._rows, model.branch_nodes, model.y_ends
        _read_loadings(self.readings, *ends, self._grid.node_voltages_pu, self._rated_mva, model.base_mva)


class SwitchableBranches(DeviceModel):
    """A branch is closed while it is told to be, and has not tripped. `Switches` changes the grid."""

    kind = SWITCHABLE_BRANCH

    def __init__(self, case: Case, plant: PlantParts) -> None:
        super().__init__(case, plant)
        self._rows = branch_rows(case, self.elements)
        self._asked = self.input("closed")
        self._available = plant.inputs.of(BRANCH, "in_service")

    def account(self, step_s: float) -> None:
        self.readings["closed"] = (self._asked >= 0.5) & (self._available[self._rows] >= 0.5)


class BusSwitches(DeviceModel):
    """A switch between buses is closed while it is told to be."""

    kind = BUS_SWITCH

    def __init__(self, case: Case, plant: PlantParts) -> None:
        super().__init__(case, plant)
        self._asked = self.input("closed")

    def account(self, step_s: float) -> None:
        self.readings["closed"] = self._asked >= 0.5


MODELS = (Windings, Loadings, SwitchableBranches, BusSwitches)


@kernel
def _read_loadings(
    readings: Records, rows: Ints, nodes: Ints, y: Complexes, v: Complexes, rated_mva: Floats, base_mva: float
) -> None:
    for k in range(len(rows)):
        row = rows[k]
        v_from, v_to = v[nodes[row, 0]], v[nodes[row, 1]]
        from_share = abs(y[row, 0] * v_from + y[row, 1] * v_to) * base_mva / rated_mva[k, 0]
        to_share = abs(y[row, 2] * v_from + y[row, 3] * v_to) * base_mva / rated_mva[k, 1]
        readings[k].loading_percent = 100 * np.maximum(from_share, to_share)
