"""Grid batteries. The power P in MW is positive into the grid, and holds for the whole step.

    dE/dt = -P / η_d      while it discharges
    dE/dt = -η_c P        while it charges
    cost  = wear × |P|    per hour

E is the level in MWh, with time in hours. η_c and η_d are the efficiencies of charging and discharging.
"""

from hcng_base.arrays import Flags, Floats, Records, field
from plant_models.compiled import bind, kernel
from plant_models.devices.base import DeviceModel, PlantParts, element_table, follow
from scenarios.schema.case import Case
from scenarios.schema.devices.batteries import BATTERY

_GIVEN = (
    "p_min_mw p_max_mw ramp_mw_min falling_mw_min min_mwh capacity_mwh charge_efficiency discharge_efficiency "
    "wear_per_mwh"
)


class Batteries(DeviceModel):
    """A battery follows the grid and does not form one, so on a dead bus it rests. It has no reactive power."""

    kind = BATTERY

    def __init__(self, case: Case, plant: PlantParts) -> None:
        super().__init__(case, plant)
        self.readings["level_mwh"] = field(self.elements, "starting_mwh")
        table = element_table(self.elements, _GIVEN)
        self._drive = bind(_drive, table, self.readings, self.input("power_mw"))
        self._account = bind(_account, table, self.readings, plant.totals)

    def drive(self, step_s: float) -> None:
        self._drive(self.connected(), step_s)

    def account(self, step_s: float) -> None:
        self._account(step_s)


MODELS = (Batteries,)


@kernel
def _drive(batteries: Records, readings: Records, asked_mw: Floats, connected: Flags, step_s: float) -> None:
    """A battery that runs full or empty stops at once, whatever its ramp."""
    hours = step_s / 3600
    for k in range(len(batteries)):
        battery, reading = batteries[k], readings[k]
        power_mw = reading.asked_ramp_mw_min = reading.overflow_mw = reading.shortage_mw = 0.0
        if connected[k]:
            power_mw, reading.asked_ramp_mw_min = follow(battery, asked_mw[k], reading.power_mw, step_s)
        reading.power_mw = power_mw
        if step_s > 0:
            most_in_mw = (battery.capacity_mwh - reading.level_mwh) / battery.charge_efficiency / hours
            most_out_mw = (reading.level_mwh - battery.min_mwh) * battery.discharge_efficiency / hours
            reading.power_mw = min(max(power_mw, 0 - most_in_mw), most_out_mw)
            reading.overflow_mw = max(reading.power_mw - power_mw, 0.0)
            reading.shortage_mw = max(power_mw - reading.power_mw, 0.0)


@kernel
def _account(batteries: Records, readings: Records, totals: Records, step_s: float) -> None:
    """With the power that the grid really gave or took."""
    hours = step_s / 3600
    for k in range(len(batteries)):
        battery, reading = batteries[k], readings[k]
        totals[0].cost_per_h += battery.wear_per_mwh * abs(reading.power_mw)
        if reading.power_mw > 0:
            level_mwh = reading.level_mwh - hours * reading.power_mw / battery.discharge_efficiency
        else:
            level_mwh = reading.level_mwh - hours * reading.power_mw * battery.charge_efficiency
        reading.level_mwh = min(max(level_mwh, battery.min_mwh), battery.capacity_mwh)  # against rounding
