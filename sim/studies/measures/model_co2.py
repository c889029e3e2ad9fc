"""The CO2 that a plan's schedules imply."""

import numpy as np

from dispatch.plan import Plan
from plant_models.devices.methanation import methane_mol_kg
from plant_models.gas.properties import CH4_KG_MOL, CH4_MJ_KG, H2_MJ_KG, supplied_gases
from scenarios.schema.case import Case


def model_co2_t(case: Case, plan: Plan) -> float:
    """That of the units, and of the natural gas that loads and units burn beyond the energy that stations send.

    Synthetic methane gives off what it took up. All other gas counts as `natural_gas`. Compressors' fuel is
    left out.
    """
    knots_s = plan.outlook.knots_s
    gas = supplied_gases(case.gas)[1]

    def schedule(kind: str, name: str, quantity: str) -> np.ndarray:
        return plan.setpoints[f"{kind}/{name}/{quantity}"].schedule

    co2_kg_s, burnt_mw = np.zeros((2, len(knots_s)))
    for unit in case.units:
        power_mw = schedule("unit", unit.name, "power_mw")
        co2_kg_s += unit.co2_kg_mwh / 3600 * power_mw
        burnt_mw += power_mw / (unit.efficiency or np.inf)
    for load in case.gas.loads:
        if load.power_mw is not None:
            burnt_mw += load.power_mw.at(knots_s)
        elif load.flow_kg_s is not None:
            burnt_mw += load.flow_kg_s.at(knots_s) * gas["j_mol"] / gas["kg_mol"] / 1e6
    for station in case.stations:
        burnt_mw -= H2_MJ_KG * schedule("station", station.name, "inject_kg_s")
    for station, mol_kg in zip(case.reactors, methane_mol_kg(case), strict=True):
        burnt_mw -= mol_kg * CH4_KG_MOL * CH4_MJ_KG * schedule("station", station.name, "methanation_kg_s")
    return float(np.trapezoid(co2_kg_s + 1e6 * burnt_mw * gas["co2_kg_mol"] / gas["j_mol"], knots_s)) / 1e3
