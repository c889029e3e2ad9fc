"""The grid's switching state at each knot, and where devices stand in it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dispatch.model.core.day import Day
from hcng_base.arrays import Flags, Ints
from plant_models.grid.network import grid_model
from plant_models.grid.reference import GridModel
from scenarios.schema.case import Case
from scenarios.schema.grid import switching_states


class Topology(NamedTuple):
    """The grid's matrices at each knot. Knots with the same branches and units in service share one model."""

    day: Day
    models: list[GridModel]  # empty if the case has no grid

    @classmethod
    def of(cls, day: Day) -> "Topology":
        """By the case's values for its branches and switches, and the units that the day lets run."""
        if not day.case.grid:
            return cls(day, [])
        units = len(day.case.units)
        branches_on = switching_states(day.case, day.outlook.knots_s)
        states = np.vstack([day.units_on, branches_on]).T
        distinct = {state.tobytes(): state for state in states}
        built = {key: _planned_model(day.case, state[units:], state[:units]) for key, state in distinct.items()}
        return cls(day, [built[state.tobytes()] for state in states])

    def energised(self, buses: Sequence[str]) -> Flags:
        """Whether each of the named buses (rows) is energised at each knot (columns)."""
        if not self.models:
            return np.zeros((len(buses), len(self.day.knots)), bool)
        rows = bus_rows(self.day, buses)
        return np.array([model.bus_node[rows] >= 0 for model in self.models]).T


def _planned_model(case: Case, branch_on: Flags, unit_on: Flags) -> GridModel:
    """A plan counts on no island that lacks a balancing unit. Whether the plant can hold one up depends on the day."""
    model = grid_model(case, branch_on, unit_on)
    if not model.stand_in.any():
        return model
    island = model.island[model.unit_node]
    stranded = (model.unit_node >= 0) & np.isin(island, island[model.stand_in])
    return grid_model(case, branch_on, unit_on & ~stranded)


def bus_rows(day: Day, buses: Sequence[str]) -> Ints:
    """The place of each named bus among the network's buses."""
    known = list(day.case.network.buses)
    return np.array([known.index(bus) for bus in buses], int)
