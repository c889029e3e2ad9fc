"""Starting and stopping units. A unit's `on`, from 0 to 1, scales its range and its no-load cost."""

import numpy as np

from hcng_base.arrays import Floats, Records, records
from plant_models.channels import Block, names
from plant_models.compiled import bind, kernel
from plant_models.devices.base import Equipment, Works
from plant_models.devices.core import element_table
from plant_models.inputs import Entry, given
from scenarios.schema.case import Case

_NEAR = 1e-6  # of 0 or 1 counts as there, since a solver's zero is seldom exact
_GIVEN = "p_min_mw p_max_mw ramp_mw_min cost_per_h start_cost stop_cost min_up_h min_down_h"


class Commitment(Equipment):
    def __init__(self, case: Case, works: Works) -> None:
        super().__init__(case, works)
        units = case.committable_units
        self._table = table = element_table(units, _GIVEN, "switching_mw_min switch_cost", "unit")
        table["unit"] = [k for k, unit in enumerate(case.units) if unit.committable]
        table["switching_mw_min"] = np.maximum(table["ramp_mw_min"], table["p_min_mw"] * 60 / case.time.knots_s()[1])
        self._out = out = records(len(units), "on starts wait_h early_h highest_mw min_relief_mw ramp_relief_mw_min")
        self._count = len(case.units)
        self.blocks, self.state = [Block("unit", names(units), out)], [out]
        self._command = bind(_command, table, out, works.devices.units, works.inputs["unit_committed"])
        self._book = bind(_book, table, works.totals)

    @staticmethod
    def is_in(case: Case) -> bool:
        return bool(case.committable_units)

    @staticmethod
    def setpoints(case: Case) -> dict[str, list[Entry]]:
        return {"unit_committed": given("unit", case.committable_units, "on")}

    def command(self, step_s: float) -> None:
        if self._command(step_s) or not step_s:
            self._connect()

    def book(self, step_s: float) -> None:
        self._book(step_s)

    def restored(self) -> None:
        self._connect()

    def _connect(self) -> None:
        assert self.works.grid
        running = np.ones(self._count, bool)
        running[self._table["unit"]] = self._out["on"] > 0
        self.works.grid.connect(running)


@kernel
def _command(table: Records, out: Records, units: Records, asked_on: Floats, step_s: float) -> bool:
    """Give each unit its range, ramp and no-load cost for the step. Returns whether any has started or stopped.

    A unit that is told to stop faster than it can unload stays as far on as its output needs.
    """
    switched = False
    for k in range(len(table)):
        own, reading = table[k], out[k]
        unit, asked = units[own.unit], min(max(asked_on[k], 0.0), 1.0)
        settled = min(asked, reading.on) > 1 - _NEAR and unit.wanted_mw >= (1 - _NEAR) * own.p_min_mw
        unit.ramp_mw_min = own.ramp_mw_min if settled else own.switching_mw_min
        least_mw = unit.wanted_mw - unit.ramp_mw_min * step_s / 60 if step_s > 0 else 0.0
        on = max(asked, least_mw / own.p_max_mw) if least_mw > 0 else asked
        on = on if on > _NEAR else 0.0
        unit.p_min_mw, unit.p_max_mw, unit.cost_per_h = asked * own.p_min_mw, on * own.p_max_mw, on * own.cost_per_h
        reading.highest_mw, reading.min_relief_mw = asked * own.p_max_mw, own.p_min_mw - unit.p_min_mw
        reading.ramp_relief_mw_min = unit.ramp_mw_min - own.ramp_mw_min if np.isfinite(own.ramp_mw_min) else 0.0
        own.switch_cost = reading.early_h = 0.0
        if step_s > 0 and (on > 0) != (reading.on > 0):
            switched = True  # a start counts from its step's beginning, and a stop is complete at its end
            reading.early_h = reading.wait_h if on else max(reading.wait_h - step_s / 3600, 0.0)
            own.switch_cost, reading.wait_h = (own.start_cost, own.min_up_h) if on else (own.stop_cost, own.min_down_h)
            reading.starts += on > 0
        reading.on, reading.wait_h = on, max(reading.wait_h - step_s / 3600, 0.0)
    return switched


@kernel
def _book(table: Records, totals: Records, step_s: float) -> None:
    """A start or a stop is paid for within its step."""
    for own in table:
        if own.switch_cost > 0:
            totals[0].cost_per_h += own.switch_cost * 3600 / step_s
