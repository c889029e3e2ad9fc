"""Where devices meet the grid: they write their power here, and the grid writes whether their bus is live."""

import numpy as np

from hcng_base.arrays import Floats, Ints, Records, field, records
from scenarios.schema.case import Case
from scenarios.schema.declaration import Kind
from scenarios.schema.devices.units import UNIT
from scenarios.schema.registry import KINDS

_UNLIMITED_MVAR = 1e9
# The kinds with a terminal whose power is simply given: those that feed, then those that draw. Units are apart, since
# they also hold a voltage, and the grid decides what a balancing one produces.
INJECTING_KINDS = tuple(
    kind for sign in (1, -1) for kind in KINDS if kind.terminal and kind.terminal.sign == sign and kind is not UNIT
)


def injection_buses(case: Case) -> list[str]:
    """The bus of each element of the `INJECTING_KINDS`."""
    return [getattr(element, kind.bus or "") for kind in INJECTING_KINDS for element in kind.elements(case)]


def _unit_terminals(case: Case) -> Records:
    """A record for each unit. Powers are in MW and Mvar.

    The unit writes, before the grid is solved:
        vm_pu, set_mw      the voltage that it holds, and its output if the balance of power asks nothing of it
        low_mw, high_mw    the range that the balance may use, with the fuel that it has
        least_mw           the least that it can keep running at, which is above `low_mw` while it starts
        droop_mw           rating / droop; zero if it has none

    The grid writes:
        node               of the power flow; -1 if the unit is off, tripped, or on a dead bus
        slack_share        its part of what its node must make up; zero unless it is a reference
        stopped, dark      whether the balance has stopped it for this step, and whether with its whole island
        unmet_mw           what the balance would have asked of it beyond `low_mw` or `high_mw`
    """
    floats = "vm_pu set_mw low_mw high_mw least_mw droop_mw q_min q_max slack_share unmet_mw"
    units = records(len(case.units), floats, "node stopped dark")
    units["q_min"] = field(case.units, "q_min_mvar", -_UNLIMITED_MVAR)
    units["q_max"] = field(case.units, "q_max_mvar", _UNLIMITED_MVAR)
    return units


class Terminals:
    """The readings of every kind that has a terminal. They share one vector, so the grid needs no copy of them.

    `nodes` holds the node of the power flow that each element is at, or -1 while its bus is dead.
    """

    def __init__(self, case: Case) -> None:
        counts = {kind: len(kind.elements(case)) for kind in INJECTING_KINDS}
        self.values: Floats = np.zeros(sum(count * len(kind.readings) for kind, count in counts.items()))
        self.injections = records(sum(counts.values()), "sign", "place renewable")  # `place`: of `power_mw` in `values`
        self.injection_node: Ints = np.zeros(len(self.injections), int)
        self.units = _unit_terminals(case)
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
            self.injections["renewable"][rows] = kind.terminal.renewable
            first_value += len(values)
            first_row += count

    @property
    def injected_mw(self) -> Floats:
        """Into the grid, for each element of the `INJECTING_KINDS`."""
        return self.injections["sign"] * self.values[self.injections["place"]]
