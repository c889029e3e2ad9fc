"""Units, renewable sites and hydrogen stations: they follow their commands as far as range, ramp and store allow."""

from typing import NamedTuple

import numpy as np

from hcng_base.arrays import Records, field, records
from plant_models.channels import Block, names
from plant_models.compiled import inner, kernel
from plant_models.gas.properties import H2_MJ_KG
from plant_models.inputs import Inputs
from scenarios.schema.case import Case


class Devices(NamedTuple):
    """For each kind: its constants and memory, then its readings."""

    units: Records
    unit_out: Records
    renewables: Records
    renewable_out: Records
    stations: Records
    station_out: Records


def element_table(elements: list, given: str, floats: str, ints: str) -> Records:
    """Records that hold the `given` attributes, with no limit where one is left out, and further fields at zero."""
    table = records(len(elements), f"{given} {floats}", ints)
    for key in given.split():
        table[key] = field(elements, key, np.inf)
    return table


def build_devices(case: Case) -> Devices:
    units = element_table(
        case.units,
        "p_min_mw p_max_mw ramp_mw_min efficiency cost_per_h cost_per_mwh cost_per_mw2h",
        "wanted_mw fuel_share vm_pu q_min q_max",
        "node balancing draw",
    )
    fired = np.isfinite(units["efficiency"])
    units["draw"] = np.where(fired, len(case.gas.loads) + np.cumsum(fired) - 1, -1)
    units["balancing"], units["fuel_share"] = field(case.units, "balancing"), 1.0
    stations = element_table(
        case.stations,
        "p_min_mw p_max_mw ramp_mw_min efficiency store_min_kg store_max_kg charge_efficiency discharge_efficiency "
        "inject_max_kg_s",
        "stored_kg_mj",
        "node feed",
    )
    stations["stored_kg_mj"] = stations["efficiency"] * stations["charge_efficiency"] / H2_MJ_KG
    stations["feed"] = len(case.gas.sources) + np.arange(len(stations))
    station_out = records(len(stations), "power_mw asked_ramp_mw_min inject_kg_s store_kg overflow_kg_s shortage_kg_s")
    station_out["store_kg"] = field(case.stations, "store_initial_kg")
    return Devices(
        units=units,
        unit_out=records(len(units), "power_mw reactive_mvar asked_ramp_mw_min"),
        renewables=element_table(case.renewables, "rating_mw curtailment_per_mwh", "", "node"),
        renewable_out=records(len(case.renewables), "available_mw power_mw"),
        stations=stations,
        station_out=station_out,
    )


def device_blocks(case: Case, devices: Devices) -> list[Block]:
    return [
        Block("unit", names(case.units), devices.unit_out),
        Block("renewable", names(case.renewables), devices.renewable_out),
        Block("station", names(case.stations), devices.station_out),
    ]


@inner
def _follow(device: Records, asked_mw: float, now_mw: float, step_s: float) -> tuple[float, float]:
    """The power reached, and the ramp that the command asks for. A step of zero starts the device at its command."""
    aim_mw = min(max(asked_mw, device.p_min_mw), device.p_max_mw)
    if step_s == 0:
        return aim_mw, 0.0
    reach_mw = device.ramp_mw_min * step_s / 60
    return min(max(aim_mw, now_mw - reach_mw), now_mw + reach_mw), (aim_mw - now_mw) * 60 / step_s


@kernel
def drive_devices(devices: Devices, inputs: Inputs, step_s: float) -> None:
    """Set each device's power for the step. A unit that lacked fuel in the last step delivers that much less."""
    for k in range(len(devices.units)):
        unit, reading = devices.units[k], devices.unit_out[k]
        unit.vm_pu = min(max(inputs.unit_vm_pu[k], 0.5), 1.5)
        if unit.node < 0:
            unit.wanted_mw = reading.power_mw = reading.asked_ramp_mw_min = 0.0
        elif not unit.balancing:
            unit.wanted_mw, reading.asked_ramp_mw_min = _follow(unit, inputs.unit_mw[k], unit.wanted_mw, step_s)
            reading.power_mw = unit.wanted_mw * unit.fuel_share
    for k in range(len(devices.renewables)):
        site, reading = devices.renewables[k], devices.renewable_out[k]
        reading.available_mw = min(max(inputs.available_mw[k], 0.0), site.rating_mw)
        reading.power_mw = (site.node >= 0) * max(reading.available_mw - max(inputs.curtail_mw[k], 0.0), 0.0)
    for k in range(len(devices.stations)):
        running = devices.stations[k].node >= 0 and inputs.station_on[k] >= 0.5
        _drive_station(
            devices.stations[k], devices.station_out[k], running, inputs.station_mw[k], inputs.inject_kg_s[k], step_s
        )


@inner
def _drive_station(
    station: Records, reading: Records, running: bool, power_mw: float, inject_kg_s: float, step_s: float
) -> None:
    """A full store holds back the electrolyser, and an empty one the injection. A tripped station can still inject."""
    power_mw, reading.asked_ramp_mw_min = (
        _follow(station, power_mw, reading.power_mw, step_s) if running else (0.0, 0.0)
    )
    inject_kg_s = min(max(inject_kg_s, 0.0), station.inject_max_kg_s)
    reading.inject_kg_s = draw_on_store(station, reading, power_mw, inject_kg_s, step_s)


@inner
def draw_on_store(station: Records, reading: Records, power_mw: float, wanted_kg_s: float, step_s: float) -> float:
    """Set the power that the store has room for. Returns the hydrogen that it can deliver."""
    out_kg_s = wanted_kg_s / station.discharge_efficiency
    net_kg_s = power_mw * station.stored_kg_mj - out_kg_s
    reading.overflow_kg_s = reading.shortage_kg_s = 0.0
    if step_s > 0:
        reading.overflow_kg_s = max(net_kg_s - max(station.store_max_kg - reading.store_kg, 0.0) / step_s, 0.0)
        reading.shortage_kg_s = max(-net_kg_s - max(reading.store_kg - station.store_min_kg, 0.0) / step_s, 0.0)
    reading.power_mw = power_mw - reading.overflow_kg_s / station.stored_kg_mj
    return (out_kg_s - reading.shortage_kg_s) * station.discharge_efficiency
