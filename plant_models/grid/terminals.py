"""Where devices meet the grid: they write their power here, and the grid writes whether their bus is live."""

import numpy as np

from hcng_base.arrays import Floats, Ints, Records, field, records
from scenarios.schema.case import Case
from scenarios.schema.declaration import Kind
from scenarios.schema.devices.units import UNIT
from scenarios.schema.registry import KINDS

# The kinds with a terminal whose power is simply given: those that feed, then those that draw. Units are apart, since
# they also hold a voltage, and the grid decides what a balancing one produces.
INJECTING_KINDS = tuple(
    kind for sign in (1, -1) for kind in KINDS if kind.terminal and kind.terminal.sign == sign and kind is not UNIT
)


def injection_buses(case: Case) -> list[str]:
    """The bus of each element of the `INJECTING_KINDS`."""
    return [getattr(element, kind.bus or "") for kind in INJECTING_KINDS for element in kind.elements(case)]


class Terminals:
    """The readings of every kind that has a terminal. They share one vector, so the grid needs no copy of them.

    `nodes` holds the node of the power flow that each element is at, or -1 while its bus is dead.
    """

    def __init__(self, case: Case) -> None:
        counts = {kind: len(kind.elements(case)) for kind in INJECTING_KINDS}
        self.values: Floats = np.zeros(sum(count * len(kind.readings) for kind, count in counts.items()))
        self.injections = records(sum(counts.values()), "sign", "place")  # of each element's `power_mw` in `values`
        self.injection_node: Ints = np.zeros(len(self.injections), int)
        self.units = records(len(case.units), "vm_pu q_min q_max", "node balancing")  # node -1 if it does not run
        self.units["balancing"] = field(case.units, "balancing")
        self.readings: dict[Kind, Records] = {UNIT: records(len(case.units), UNIT.quantities)}
        self.nodes: dict[Kind, Ints] = {UNIT: np.zeros(len(case.units), int)}  # where a unit would feed if it ran

        first_value = first_row = 0
        for kind, count in counts.items():
            assert kind.terminal
            width, rows = len(kind.readings), slice(first_row, first_row + count)
            values = self.values[first_value : first_value + count * width]
            self.readings[kind] = values.view(records(0, kind.quantities).dtype)
            self.nodes[kind] = self.injection_node[rows]
            column = kind.quantities.split().index("power_mw")
            self.injections["place"][rows] = first_value + column + width * np.arange(count)
            self.injections["sign"][rows] = kind.terminal.sign
            first_value += len(values)
            first_row += count

    @property
    def injected_mw(self) -> Floats:
        """Into the grid, for each element of the `INJECTING_KINDS`."""
        return self.injections["sign"] * self.values[self.injections["place"]]
