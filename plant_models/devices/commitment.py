"""Starting and stopping units. A unit's `on`, u from 0 to 1, scales its range and its no-load cost:

    u p_min ≤ P ≤ u p_max,   no-load cost = u c0

While it starts or stops, it may ramp fast enough to pass between zero and p_min within one period of the plan.
"""

import numpy as np

from hcng_base.arrays import Floats, Records, field
from plant_models.compiled import bind, kernel
from plant_models.devices.base import DeviceModel, PlantParts, element_table
from plant_models.devices.units import Units
from scenarios.schema.case import Case
from scenarios.schema.devices.commitment import COMMITTABLE_UNIT, COMMITTABLE_WITH_RAMP_DOWN

_NEAR = 1e-6  # of 0 or 1 counts as there, since a solver's zero is seldom exact
_GIVEN = "p_min_mw p_max_mw ramp_mw_min falling_mw_min cost_per_h start_cost stop_cost min_up_h min_down_h"


class CommittableUnits(DeviceModel):
    """`wait_h` is how long a unit must still stay as it is. A switch before that happens, and is a violation."""

    kind = COMMITTABLE_UNIT

    def __init__(self, case: Case, plant: PlantParts) -> None:
        super().__init__(case, plant)
        self._table = table = element_table(self.elements, _GIVEN, "switching_mw_min switch_cost", "unit")
        table["unit"] = [k for k, unit in enumerate(case.units) if unit.committable]
        period_s = case.time.knots_s()[1]
        table["switching_mw_min"] = table["p_min_mw"] * 60 / period_s
        self._prepare = bind(_prepare, table, self.readings, plant.model(Units).table, self.input("on"))
        self._account = bind(_account, table, plant.totals)

    def prepare(self, step_s: float) -> None:
        if self._prepare(step_s) or not step_s:
            self._connect()

    def account(self, step_s: float) -> None:
        self._account(step_s)

    def restored(self) -> None:
        self._connect()

    def _connect(self) -> None:
        assert self.plant.grid
        running = np.ones(len(self.plant.terminals.units), bool)
        running[self._table["unit"]] = self.readings["on"] > 0
        self.plant.grid.connect(running)


class RampDownRelief(DeviceModel):
    """By how much a start or a stop widens a ramp down that has a limit of its own."""

    kind = COMMITTABLE_WITH_RAMP_DOWN

    def __init__(self, case: Case, plant: PlantParts) -> None:
        super().__init__(case, plant)
        self._rows = [case.units.index(unit) for unit in self.elements]
        self._widened_mw_min = plant.model(Units).table["falling_mw_min"]
        self._own_mw_min = field(self.elements, "falling_mw_min")

    def account(self, step_s: float) -> None:
        self.readings["ramp_down_relief_mw_min"] = self._widened_mw_min[self._rows] - self._own_mw_min


MODELS = (CommittableUnits, RampDownRelief)


@kernel
def _prepare(table: Records, readings: Records, units: Records, asked_on: Floats, step_s: float) -> bool:
    """Give each unit its range, ramp and no-load cost for the step. Returns whether any has started or stopped.

    A unit that is told to stop faster than it can unload stays as far on as its output needs.
    """
    switched = False
    for k in range(len(table)):
        own, reading = table[k], readings[k]
        unit = units[own.unit]
        asked = min(max(asked_on[k], 0.0), 1.0)
        settled = min(asked, reading.on) > 1 - _NEAR and unit.wanted_mw >= (1 - _NEAR) * own.p_min_mw
        least_mw_min = 0.0 if settled else own.switching_mw_min
        unit.ramp_mw_min = max(own.ramp_mw_min, least_mw_min)
        unit.falling_mw_min = max(own.falling_mw_min, least_mw_min)
        least_mw = unit.wanted_mw - unit.falling_mw_min * step_s / 60 if step_s > 0 else 0.0
        on = max(asked, least_mw / own.p_max_mw) if least_mw > 0 else asked
        on = on if on > _NEAR else 0.0
        unit.p_min_mw = asked * own.p_min_mw
        unit.p_max_mw = on * own.p_max_mw
        unit.cost_per_h = on * own.cost_per_h

        reading.highest_mw = asked * own.p_max_mw
        reading.min_relief_mw = own.p_min_mw - unit.p_min_mw
        reading.ramp_relief_mw_min = unit.ramp_mw_min - own.ramp_mw_min if np.isfinite(own.ramp_mw_min) else 0.0
        own.switch_cost = reading.early_h = 0.0
        if step_s > 0 and (on > 0) != (reading.on > 0):
            switched = True  # a start counts from its step's beginning, and a stop is complete at its end
            reading.early_h = reading.wait_h if on else max(reading.wait_h - step_s / 3600, 0.0)
            own.switch_cost = own.start_cost if on else own.stop_cost
            reading.wait_h = own.min_up_h if on else own.min_down_h
            reading.starts += on > 0
        reading.on = on
        reading.wait_h = max(reading.wait_h - step_s / 3600, 0.0)
    return switched


@kernel
def _account(table: Records, totals: Records, step_s: float) -> None:
    """A start or a stop is paid for within its step."""
    for own in table:
        if own.switch_cost > 0:
            totals[0].cost_per_h += own.switch_cost * 3600 / step_s
