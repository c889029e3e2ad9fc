"""Generating units. Each follows its command as far as its range, its ramp and its fuel allow.

    fuel = P / η                                  MW of gas, gross, for a gas-fired unit
    cost = c0 + c1 P + c2 P²                      per hour, with P in MW

The fuel is drawn after the grid is solved, so a shortage of gas reaches the grid one step late.
"""

import numpy as np

from hcng_base.arrays import Floats, Records
from plant_models.compiled import bind, kernel
from plant_models.devices.base import DeviceModel, PlantParts, element_table, follow
from plant_models.gas.mesh import draw_rows
from scenarios.schema.case import Case
from scenarios.schema.devices.units import BALANCING_UNIT, UNIT, VOLTAGE

_GIVEN = "p_min_mw p_max_mw ramp_mw_min efficiency cost_per_h cost_per_mwh cost_per_mw2h"


class Units(DeviceModel):
    """`wanted_mw` is the output that a unit would have with enough fuel, and `fuel_share` the part that it last got."""

    kind = UNIT

    def __init__(self, case: Case, plant: PlantParts) -> None:
        super().__init__(case, plant)
        self.table = table = element_table(case.units, _GIVEN, "wanted_mw fuel_share lowest_pu highest_pu", "draw")
        fired = np.isfinite(table["efficiency"])
        table["draw"] = np.where(fired, draw_rows(case, UNIT).start + np.cumsum(fired) - 1, -1)
        table["lowest_pu"], table["highest_pu"] = np.transpose([VOLTAGE.span(unit) for unit in case.units])
        table["fuel_share"] = 1.0
        self.memory = {key: table[key] for key in ("wanted_mw", "fuel_share")}

        own = table, plant.terminals.units, self.readings
        self._drive = bind(_drive, *own, self.input("power_mw"), self.input("vm_pu"))
        self._draw_fuel = bind(_draw_fuel, *own, plant.gas.mesh.draws)
        self._account = bind(_account, *own, plant.gas.out.draws, plant.totals)

    def drive(self, step_s: float) -> None:
        self._drive(step_s)

    def set_gas(self, step_s: float) -> None:
        self._draw_fuel(step_s)

    def account(self, step_s: float) -> None:
        self._account()


class BalancingUnits(DeviceModel):
    """What the balance of power asks of each balancing unit."""

    kind = BALANCING_UNIT

    def account(self, step_s: float) -> None:
        terminals = self.plant.terminals
        self.readings["asked_mw"] = terminals.readings[UNIT]["power_mw"][terminals.units["balancing"] > 0]


MODELS = (Units, BalancingUnits)


@kernel
def _drive(
    units: Records, terminals: Records, readings: Records, asked_mw: Floats, asked_pu: Floats, step_s: float
) -> None:
    """A unit that lacked fuel in the last step delivers that much less."""
    for k in range(len(units)):
        unit, terminal, reading = units[k], terminals[k], readings[k]
        terminal.vm_pu = min(max(asked_pu[k], unit.lowest_pu), unit.highest_pu)
        if terminal.node < 0:
            unit.wanted_mw = reading.power_mw = reading.asked_ramp_mw_min = 0.0
        elif not terminal.balancing:
            unit.wanted_mw, reading.asked_ramp_mw_min = follow(unit, asked_mw[k], unit.wanted_mw, step_s)
            reading.power_mw = unit.wanted_mw * unit.fuel_share


@kernel
def _draw_fuel(units: Records, terminals: Records, readings: Records, draws: Records, step_s: float) -> None:
    """By now the grid has decided what the balancing units produce."""
    for k in range(len(units)):
        unit, reading = units[k], readings[k]
        if terminals[k].balancing:
            reading.asked_ramp_mw_min = (reading.power_mw - unit.wanted_mw) * 60 / step_s if step_s else 0.0
            unit.wanted_mw = reading.power_mw
        if unit.draw >= 0:
            draws[unit.draw].setting = min(max(unit.wanted_mw, 0.0), unit.p_max_mw) / unit.efficiency


@kernel
def _account(units: Records, terminals: Records, readings: Records, drawn: Records, totals: Records) -> None:
    total = totals[0]
    for k in range(len(units)):
        unit, power_mw = units[k], readings[k].power_mw
        if terminals[k].node >= 0:
            total.cost_per_h += unit.cost_per_h + (unit.cost_per_mwh + unit.cost_per_mw2h * power_mw) * power_mw
            total.shortfall_mw += max(power_mw - unit.p_max_mw, 0.0)
        if unit.draw >= 0:
            fuel = drawn[unit.draw]
            unit.fuel_share = 1 - fuel.unserved_mw / max(fuel.power_mw + fuel.unserved_mw, 1e-9)
            if terminals[k].balancing:  # no other unit can stand in, so the power that it had no fuel for is lacking
                total.shortfall_mw += min(max(power_mw, 0.0), unit.p_max_mw) * (1 - unit.fuel_share)
