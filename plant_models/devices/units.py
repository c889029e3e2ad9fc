"""Generating units. Each follows its command as far as its range, its ramp and its fuel allow.

    fuel = P / η                                  MW of gas, gross, for a gas-fired unit
    cost = c0 + c1 P + c2 P²                      per hour, with P in MW

The balance of power may then move it, within its range and at once: see `plant_models.grid.sharing`. The fuel is drawn
after the grid is solved, so a shortage of gas reaches the grid one step late.
"""

import numpy as np

from hcng_base.arrays import Floats, Ints, Records
from plant_models.compiled import bind, inner, kernel
from plant_models.devices.base import DeviceModel, PlantParts, element_table, follow
from plant_models.gas.mesh import draw_rows
from scenarios.schema.case import Case
from scenarios.schema.devices.units import BALANCING_UNIT, UNIT, VOLTAGE

_GIVEN = "p_min_mw p_max_mw ramp_mw_min falling_mw_min droop balancing efficiency cost_per_h cost_per_mwh cost_per_mw2h"
_PILOT_SHARE = 0.01  # of its rating: a unit that is short of fuel asks for at least this, to learn when gas is back


class Units(DeviceModel):
    """What a unit remembers:

    wanted_mw     where its command and its ramp have taken it; for a balancing unit, what was last asked of it
    fuel_share    the part that it got of the fuel that it last asked for
    fuelled_mw    the output that this fuel allows, if it fell short; otherwise infinite
    """

    kind = UNIT

    def __init__(self, case: Case, plant: PlantParts) -> None:
        super().__init__(case, plant)
        self.table = table = element_table(
            case.units, _GIVEN, "wanted_mw fuel_share fuelled_mw lowest_pu highest_pu", "draw"
        )
        fired = np.isfinite(table["efficiency"])
        table["draw"] = np.where(fired, draw_rows(case, UNIT).start + np.cumsum(fired) - 1, -1)
        table["lowest_pu"], table["highest_pu"] = np.transpose([VOLTAGE.span(unit) for unit in case.units])
        table["fuel_share"] = 1.0
        table["fuelled_mw"] = np.inf
        self.memory = {key: table[key] for key in ("wanted_mw", "fuel_share", "fuelled_mw")}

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
    """What the balance of power asks of each balancing unit. While it does not run, its minimum does not apply."""

    kind = BALANCING_UNIT

    def __init__(self, case: Case, plant: PlantParts) -> None:
        super().__init__(case, plant)
        rows = np.flatnonzero([unit.balancing for unit in case.units])
        self._account = bind(_note_asked, rows, plant.model(Units).table, plant.terminals.units, self.readings)

    def account(self, step_s: float) -> None:
        self._account()


MODELS = (Units, BalancingUnits)


@kernel
def _drive(
    units: Records, terminals: Records, readings: Records, asked_mw: Floats, asked_pu: Floats, step_s: float
) -> None:
    """A unit that lacked fuel in the last step delivers that much less, and cannot rise beyond what it got."""
    for k in range(len(units)):
        unit, terminal, reading = units[k], terminals[k], readings[k]
        terminal.vm_pu = min(max(asked_pu[k], unit.lowest_pu), unit.highest_pu)
        terminal.droop_mw = max(unit.p_max_mw, 0.0) / unit.droop
        terminal.high_mw = min(unit.p_max_mw, unit.fuelled_mw)
        terminal.unmet_mw = 0.0
        terminal.stopped = terminal.dark = 0
        if terminal.node < 0:
            terminal.set_mw = unit.wanted_mw = reading.asked_ramp_mw_min = 0.0
        elif unit.balancing:
            terminal.set_mw = min(max(asked_mw[k], unit.p_min_mw), terminal.high_mw)
        else:
            unit.wanted_mw, reading.asked_ramp_mw_min = follow(unit, asked_mw[k], unit.wanted_mw, step_s)
            terminal.set_mw = unit.wanted_mw * unit.fuel_share
        # It may lie below its minimum while it starts or lacks fuel.
        terminal.low_mw = min(unit.p_min_mw, terminal.set_mw)
        terminal.high_mw = max(terminal.high_mw, terminal.set_mw)
        terminal.least_mw = min(unit.p_min_mw, terminal.high_mw)
        reading.power_mw = terminal.set_mw


@inner
def _runs(terminal: Records) -> bool:
    return terminal.node >= 0 and not terminal.stopped


@kernel
def _draw_fuel(units: Records, terminals: Records, readings: Records, draws: Records, step_s: float) -> None:
    """By now the grid has settled every output. A unit asks for the fuel of all that was asked of it."""
    for k in range(len(units)):
        unit, terminal, reading = units[k], terminals[k], readings[k]
        if unit.balancing:
            needed_mw = reading.power_mw + terminal.unmet_mw
            ramps = step_s > 0 and _runs(terminal)
            reading.asked_ramp_mw_min = (needed_mw - unit.wanted_mw) * 60 / step_s if ramps else 0.0
            unit.wanted_mw = needed_mw
        else:
            needed_mw = unit.wanted_mw + (reading.power_mw - terminal.set_mw) + terminal.unmet_mw
            if terminal.dark:  # as after a trip, it will ramp from zero
                unit.wanted_mw = reading.asked_ramp_mw_min = 0.0
        if unit.draw >= 0:
            least_mw = max(reading.power_mw, 0.0)
            if unit.fuel_share < 1 and (terminal.stopped or terminal.slack_share):
                least_mw = max(least_mw, _PILOT_SHARE * unit.p_max_mw)
            draws[unit.draw].setting = min(max(needed_mw, least_mw), unit.p_max_mw) / unit.efficiency


@kernel
def _account(units: Records, terminals: Records, readings: Records, drawn: Records, totals: Records) -> None:
    for k in range(len(units)):
        unit, power_mw = units[k], readings[k].power_mw
        if _runs(terminals[k]):
            totals[0].cost_per_h += unit.cost_per_h + (unit.cost_per_mwh + unit.cost_per_mw2h * power_mw) * power_mw
        if unit.draw >= 0:
            fuel = drawn[unit.draw]
            unit.fuel_share = 1 - fuel.unserved_mw / max(fuel.power_mw + fuel.unserved_mw, 1e-9)
            unit.fuelled_mw = max(fuel.power_mw, 0.0) * unit.efficiency if unit.fuel_share < 1 else np.inf


@kernel
def _note_asked(rows: Ints, units: Records, terminals: Records, readings: Records) -> None:
    for k in range(len(rows)):
        unit = units[rows[k]]
        readings[k].asked_mw = unit.wanted_mw
        readings[k].min_relief_mw = 0.0 if _runs(terminals[rows[k]]) else max(unit.p_min_mw, 0.0)
