"""Methanation reactors, which turn a station's hydrogen and bought CO2 into methane."""

from dispatch.model.core.algebra import Expression
from dispatch.model.core.day import Day
from dispatch.model.core.program import column
from plant_models.devices.methanation import methane_mol_kg
from plant_models.gas.properties import CO2_KG_MOL
from scenarios.schema.case import Case


def reactor_rows(case: Case) -> list[int]:
    """Each reactor's place among the stations."""
    return [case.stations.index(station) for station in case.reactors]


def feedstock_per_h(day: Day, inject_kg_s: Expression) -> Expression:
    """What the reactors pay for their CO2, of which they take a mole for each mole of methane.

        cost per hour = 3600 Σ price M_CO2 y m

    m is a reactor's hydrogen in kg/s, y its yield of methane in mol/kg, M_CO2 in kg/mol, and the price per kg.
    """
    case = day.case
    per_kg = column(case.reactors, "co2_per_t") / 1e3 * CO2_KG_MOL * methane_mol_kg(case)[:, None]
    return (inject_kg_s[len(case.stations) :] * (3600 * per_kg)).total()
