"""The prices on CO2: of what is emitted, and of what methanation takes."""

from dispatch.model.core.day import Control, Day
from dispatch.model.core.program import Program, column
from dispatch.model.devices.methanation import feedstock_per_h
from dispatch.model.devices.sources import source_property
from hcng_base.arrays import Floats


def unit_co2_per_mwh(day: Day) -> Floats:
    """The price of the CO2 that each unit emits for a MWh, by its own `co2_kg_mwh`."""
    return day.case.emitted_co2_per_t / 1e3 * column(day.case.units, "co2_kg_mwh")


def source_co2_per_mwh(day: Day) -> Floats:
    """The price of the CO2 from burning a MWh of each source's gas.

    The day ends with the line pack that it began with, so the carbon bought is the carbon burnt. Synthetic methane
    gives off what it took up, and so bears no price.
    """
    return day.case.emitted_co2_per_t * 3.6e6 * source_property(day, "co2_kg_mol") / source_property(day, "j_mol")


def pay_for_co2(program: Program, day: Day, units: Control, inject: Control) -> None:
    """The CO2 that units emit, and that reactors buy.

        cost = Σ h (unit_co2_per_mwh P + feedstock_per_h)

    P is a unit's schedule in MW, and h in hours. The CO2 of the network's gas is paid for with the gas.
    """
    if day.case.emitted_co2_per_t:
        program.pay("co2", units.schedule * (unit_co2_per_mwh(day) * day.hours))
    if day.case.reactors:
        program.pay("methanation", feedstock_per_h(day, inject.schedule) * day.hours)
