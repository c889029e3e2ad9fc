"""The prices on CO2: of what is emitted, and of what methanation takes."""

from dispatch.model.algebra import Table
from dispatch.model.day import Control, Day
from dispatch.model.gas_controls import source_property
from dispatch.model.program import Program, column
from hcng_base.arrays import Floats
from plant_models.devices.methanation import methane_mol_kg
from plant_models.gas.properties import CO2_KG_MOL


def unit_co2_per_mwh(day: Day) -> Floats:
    return day.case.emitted_co2_per_t / 1e3 * column(day.case.units, "co2_kg_mwh")


def source_co2_per_mwh(day: Day) -> Floats:
    """The day ends with the line pack that it began with, so the carbon bought is the carbon burnt.

    Synthetic methane gives off what it took up, and so bears no price.
    """
    return day.case.emitted_co2_per_t * 3.6e6 * source_property(day, "co2_kg_mol") / source_property(day, "j_mol")


def feedstock_per_h(day: Day, inject_kg_s: Table) -> Table:
    """What the reactors pay for their CO2."""
    case = day.case
    per_kg = column(case.reactors, "co2_per_t") / 1e3 * CO2_KG_MOL * methane_mol_kg(case)[:, None]
    return (inject_kg_s[len(case.stations) :] * (3600 * per_kg)).total()


def pay_for_co2(program: Program, day: Day, units: Control, inject: Control) -> None:
    """That of the network's gas is paid for with the gas."""
    if day.case.emitted_co2_per_t:
        program.pay("co2", units.schedule * (unit_co2_per_mwh(day) * day.hours))
    if day.case.reactors:
        program.pay("methanation", feedstock_per_h(day, inject.schedule) * day.hours)
