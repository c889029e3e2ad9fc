"""A start for the solver, from the gas network's steady state on the plant."""

from typing import NamedTuple

import numpy as np

from dispatch.model.core.day import Day
from dispatch.policy import case_setpoints
from hcng_base.arrays import Floats
from plant_models.gas.properties import PA_PER_BAR
from plant_models.plant import Plant
from scenarios.schema.profile import sample


class SteadyState(NamedTuple):
    """Under the case's own values at time 0. It shows which way the gas flows, and the pressure level of each part."""

    hydraulics: dict[str, Floats]  # by the variable's name, with a value for each node, pipe or link
    node_mix: Floats  # a column for each gas
    pipe_mix: Floats

    def start(self, day: Day) -> dict[str, Floats]:
        """Pressures, flows, line pack and blends by variable, for every path and knot."""
        return _on_every_path(day, self.hydraulics) | self.blends(day)

    def blends(self, day: Day) -> dict[str, Floats]:
        """The same for the blends alone."""
        mixes = np.vstack([self.node_mix, np.repeat(self.pipe_mix, day.cells, axis=0)])
        if day.settings.hvf_model == "network":
            mixes = mixes.mean(axis=0, keepdims=True)
        return _on_every_path(day, {f"gas {g}": fractions for g, fractions in enumerate(mixes.T)})


def _on_every_path(day: Day, columns: dict[str, Floats]) -> dict[str, Floats]:
    return {f"{name} {path.name}": column[:, None] for name, column in columns.items() for path in day.paths}


def steady_state(day: Day) -> SteadyState | None:
    """None if there is no gas network, or if the plant finds no such state."""
    case = day.case
    if not case.gas.nodes:
        return None
    plant = Plant(case)
    time_s = np.zeros(1)
    plant.conditions[:] = sample(plant.condition_layout.profiles, time_s)[:, 0]
    plant.conditions[plant.condition_layout.span("available_mw")] = day.outlook.forecast_mw[:, 0]
    plant.setpoints[:] = case_setpoints(case, plant.setpoint_layout, day.outlook, time_s)[:, 0]
    plant.start()
    readings = dict(zip((channel.name for channel in plant.channels), np.concatenate(plant.parts), strict=True))
    if readings["system/plant/gas_failed"]:
        return None

    state = plant.snapshot().arrays
    cells = state["pipe/cell_count"]
    first = np.cumsum(cells + 1) - cells - 1  # each pipe has one more face than cells
    inside = [slice(start, start + count) for start, count in zip(first, cells, strict=True)]
    hydraulics = {
        "pressure": state["node/pressure_pa"] / PA_PER_BAR,
        "inflow": state["cell/flow_mol_s"][first],
        "outflow": state["cell/flow_mol_s"][first],
        "link flow": state["link/flow_mol_s"],
        "line pack": np.array([state["cell/amount_mol"][own].sum() for own in inside]),
    }
    return SteadyState(hydraulics, state["node/mole_fractions"], state["cell/mole_fractions"][first])
