"""The day-ahead programme, put together from its constraint families."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dispatch.model.core.algebra import Expression, stack
from dispatch.model.core.contribution import Contribution, Feed, merged
from dispatch.model.core.day import Control, Day
from dispatch.model.core.flexible import as_commanded
from dispatch.model.core.program import Program, column
from dispatch.model.devices.blending import add_station_plant
from dispatch.model.devices.commitment import add_commitment
from dispatch.model.devices.dosing import add_dosers, dosed_mj_kg
from dispatch.model.devices.emissions import pay_for_co2
from dispatch.model.devices.gas_shedding import add_shedding
from dispatch.model.devices.gas_stores import add_gas_stores
from dispatch.model.devices.hydrogen_stores import add_hydrogen_stores
from dispatch.model.devices.links import add_drives, add_link_settings
from dispatch.model.devices.load_departure import keep_room_for_load
from dispatch.model.devices.power_trade import add_power_trade
from dispatch.model.devices.renewables import add_curtailment
from dispatch.model.devices.sources import add_sources
from dispatch.model.devices.stations import add_electrolysers, add_injection, as_setpoints
from dispatch.model.devices.units import add_units
from dispatch.model.devices.upkeep import pay_for_upkeep
from dispatch.model.devices.voltage_control import add_voltage_control
from dispatch.model.gas.network import add_gas_network
from dispatch.model.gas.path import GasControls, GasPath
from dispatch.model.grid.injections import BusInjections
from dispatch.model.grid.power_flow import add_power_flow
from dispatch.model.grid.topology import Topology
from dispatch.model.grid.voltages import add_voltage_setpoints
from dispatch.model.redispatch import add_worst_redispatch
from scenarios.schema.registry import device_modules


class DayAhead(NamedTuple):
    """The programme, and the expressions that a plan is read from."""

    program: Program
    controls: dict[str, Control]  # by the name of the plant's group of set-points
    store_kg: Expression  # the hydrogen in each station's store, on the forecast
    gas: GasPath | None  # the gas network on the forecast
    first_gas_place: int  # the variables from here on are those of the gas network
    expected: Mapping[str, Expression]  # see `Contribution`


def build_day_ahead(day: Day) -> DayAhead:
    """Write down the day's variables, laws, limits and costs. Each function called here states its own equations."""
    case = day.case
    program = Program()
    topology = Topology.of(day)
    live_units = topology.energised([unit.bus for unit in case.units])
    live_stations = topology.energised([station.bus for station in case.stations])
    live_sites = topology.energised([site.bus for site in case.renewables])

    # The devices on the grid, and their shares of the forecast error
    status = add_commitment(program, day)
    units = add_units(program, day, live_units, status)
    keep_room_for_load(program, topology, units, live_units, status)
    electrolysers = add_electrolysers(program, day, live_stations)
    curtail = add_curtailment(program, day, live_sites)
    inject = add_injection(program, day)
    store_kg = add_hydrogen_stores(program, day, electrolysers, inject)
    drives = add_drives(program, day, topology)
    others = merged(
        add_station_plant(program, day, electrolysers, inject),
        *_add_self_contained_kinds(program, day),
        add_power_trade(program, day, units),
        Contribution(buses=[drives.feed] if drives else []),
    )
    _share_the_error(program, day, [electrolysers.factor, curtail.factor, *others.error_shares, -units.factor])

    # The grid
    vm_pu = add_voltage_setpoints(program, day)
    volt_var = add_voltage_control(program, day, curtail)
    add_power_flow(program, day, topology, BusInjections(units, electrolysers, curtail, others.buses), vm_pu, volt_var)

    # The devices on the gas network, and the network
    first_gas_place = program.size
    dose = add_dosers(program, day)
    gas_stores = add_gas_stores(program, day)
    shed_share = add_shedding(program, day)
    needed_factor_mw = _gas_needed_factor_mw(day, units, others.nodes, dose)
    sources = add_sources(program, day, needed_factor_mw, inject)
    links = add_link_settings(program, day)
    gas_controls = GasControls(units, inject, sources, links, dose, gas_stores, shed_share, others.nodes, drives)
    gas = add_gas_network(program, day, gas_controls) if case.gas.nodes else None

    # The costs that span several kinds
    pay_for_co2(program, day, units, inject)
    pay_for_upkeep(program, day, electrolysers, curtail, inject)
    add_worst_redispatch(program, day, units, curtail, inject, sources, dose, needed_factor_mw)

    controls = {
        "unit_vm_pu": Control.unresponsive(vm_pu),
        **volt_var.controls,
        "unit_mw": as_commanded(units, case.units, status.on * ~live_units),
        "unit_committed": Control.unresponsive(Expression.of(status.on)[day.committable]),
        "curtail_mw": curtail,
        "station_mw": as_commanded(electrolysers, case.stations, ~live_stations),
        **as_setpoints(day, inject),
        "source_setting": sources,
        "link_setting": links,
        "dose_kg_s": dose,
        **(gas_stores.controls if gas_stores else {}),
        **({} if shed_share is None else {"gas_shed_share": Control.unresponsive(shed_share)}),
        **others.controls,
    }
    return DayAhead(program, controls, store_kg, gas, first_gas_place, others.expected)


def _add_self_contained_kinds(program: Program, day: Day) -> list[Contribution]:
    """Each is a module of `devices/` whose `contribute` needs no other kind's decisions."""
    modules = (module for module in device_modules("dispatch.model") if hasattr(module, "contribute"))
    return [module.contribute(program, day) for module in modules]


def _share_the_error(program: Program, day: Day, shares: Sequence[Expression]) -> None:
    """The responses add up to the error, wherever the band is open: Liu's (6).

        Σ α = 1

    α is the MW that a device draws more, or makes less, for each MW of error.
    """
    knots = np.flatnonzero(day.uncertain)
    covered = stack(shares).total()[:, knots]
    program.limit(["system/plan/share_of_error_covered"], covered, low=1, high=1, scale=1, knots=knots)


def _gas_needed_factor_mw(day: Day, units: Control, draws: Sequence[Feed], dose: Control) -> Expression:
    """The MW of gas needed for each MW of error: what units and other devices burn more, less what dosers add."""
    needed_mw = (units.factor / column(day.case.units, "efficiency", np.inf)).total()
    for draw in draws:
        needed_mw += draw.mw.factor.total()
    return needed_mw - (dose.factor * dosed_mj_kg(day)).total()
