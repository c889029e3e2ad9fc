"""A start for the solver, from the gas network's steady state on the plant."""

import numpy as np

from dispatch.model.core.day import Day
from dispatch.policy import case_setpoints
from hcng_base.arrays import Floats
from plant_models.gas.properties import PA_PER_BAR
from plant_models.plant import Plant
from scenarios.schema.profile import sample


def steady_start(day: Day) -> dict[str, Floats]:
    """Pressures, flows and line pack by variable, on every path and knot, under the case's own values at time 0.

    It shows which way the gas flows, and the pressure level of each part. It is empty if the plant finds no such state.
    """
    case = day.case
    if not case.gas.nodes:
        return {}
    plant = Plant(case)
    time_s = np.zeros(1)
    plant.conditions[:] = sample(plant.condition_layout.profiles, time_s)[:, 0]
    plant.conditions[plant.condition_layout.span("available_mw")] = day.outlook.forecast_mw[:, 0]
    plant.setpoints[:] = case_setpoints(case, plant.setpoint_layout, day.outlook, time_s)[:, 0]
    plant.start()
    readings = dict(zip((channel.name for channel in plant.channels), np.concatenate(plant.parts), strict=True))
    if readings["system/plant/gas_failed"]:
        return {}

    state = plant.snapshot().arrays
    cells = state["pipe/cell_count"]
    first = np.cumsum(cells + 1) - cells - 1  # each pipe has one more face than cells
    values = {
        "pressure": state["node/pressure_pa"] / PA_PER_BAR,
        "inflow": state["cell/flow_mol_s"][first],
        "outflow": state["cell/flow_mol_s"][first],
        "link flow": state["link/flow_mol_s"],
        "line pack": np.array([state["cell/amount_mol"][f : f + n].sum() for f, n in zip(first, cells, strict=True)]),
    }
    return {f"{name} {path.name}": column[:, None] for name, column in values.items() for path in day.paths}
