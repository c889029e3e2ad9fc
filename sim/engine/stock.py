"""The energy that the plant holds in its stores and pipes, which no cost accounts for."""

import numpy as np

from hcng_base.arrays import Floats
from plant_models.channels import Channels
from plant_models.gas.properties import H2_MJ_KG, carried_gas, gas_names, supplied_gases
from scenarios.schema.case import Case
from sim.engine.simulation import Simulation


def stock_mwh_kg(case: Case, channels: Channels) -> Floats:
    """For each channel: the heating value of the line pack or hydrogen store that it weighs, or else zero."""
    gas = carried_gas(case)
    hhv_mj_kg = np.zeros(len(channels))
    hhv_mj_kg[channels.where("station", "store_kg")] = H2_MJ_KG
    if gas.nodes:
        for name, row in zip(gas_names(gas), supplied_gases(gas), strict=True):
            hhv_mj_kg[channels.place(f"gas/{name}/linepack_kg")] = row["j_mol"] / row["kg_mol"] / 1e6
    return hhv_mj_kg / 3600


def stock_mwh(case: Case, channels: Channels, frame: Floats) -> float | None:
    """In the line pack, the hydrogen stores, and every store that reports a level. None if any of them is unknown."""
    weights = stock_mwh_kg(case, channels)
    for place, (_, _, quantity) in enumerate(channels):
        if quantity.endswith("level_mwh") and not quantity.startswith("planned_"):
            weights[place] = 1.0
    held = weights > 0
    total_mwh = float(weights[held] @ frame[held])
    return total_mwh if np.isfinite(total_mwh) else None


def gas_price_per_mwh(case: Case, time_s: float) -> float:
    """The mean over the sources, or zero if there is none."""
    prices = [float(source.price_per_mwh.at(np.array([time_s]))[0]) for source in case.gas.sources]
    return sum(prices) / max(len(prices), 1)


def closing_stock(simulation: Simulation) -> dict[str, float | None]:
    """The `stock_mwh` in the present frame, and its `stock_worth` at the gas price, if the case has one."""
    case, frame = simulation.case, simulation.frame
    held_mwh = stock_mwh(case, frame.channels, frame.vector)
    price_per_mwh = gas_price_per_mwh(case, frame.time_s)
    worth = held_mwh * price_per_mwh if held_mwh is not None and price_per_mwh else None
    return {"stock_mwh": held_mwh, "stock_worth": worth}
