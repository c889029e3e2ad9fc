"""What is in service, and which valves and switches are open: the inputs that change the networks' connections."""

from collections.abc import Mapping

import numpy as np

from hcng_base.arrays import Flags, Floats
from plant_models.channels import names
from plant_models.devices.base import InputViews
from plant_models.gas.network import GasNetwork
from plant_models.grid.network import PowerGrid
from scenarios.schema.case import Case
from scenarios.schema.devices.branches import BUS_SWITCH, SWITCHABLE_BRANCH
from scenarios.schema.devices.links import VALVE
from scenarios.schema.grid import branch_rows
from scenarios.schema.registry import KINDS

_IN_NETWORKS = ("valve/open", "compressor/in_service", "branch/in_service", "unit/in_service")


class Switches:
    """An input of 0.5 or more means in service, open or closed. Inputs act only once `operate` is called."""

    def __init__(self, case: Case, inputs: InputViews, grid: PowerGrid | None, gas: GasNetwork) -> None:
        self._grid, self._gas = grid, gas
        switched = [(kind, "in_service") for kind in KINDS if kind.outage] + [(VALVE, "open")]
        switched += [(kind, "closed") for kind in (SWITCHABLE_BRANCH, BUS_SWITCH) if kind.elements(case)]
        self.elements = {f"{kind.name}/{quantity}": names(kind.elements(case)) for kind, quantity in switched}
        self._asked = {f"{kind.name}/{quantity}": inputs.of(kind, quantity) for kind, quantity in switched}
        self._acting = {name: asked.copy() for name, asked in self._asked.items()}
        self._out: set[tuple[str, str]] = set()
        self._switchable_rows = branch_rows(case, SWITCHABLE_BRANCH.elements(case))
        # All outages lie side by side, as do all switches, so three comparisons tell whether anything is to be done.
        self._outages = inputs.of_quantity("in_service")
        self._valves = self._asked["valve/open"]
        self._closed = inputs.of_quantity("closed")
        self._last_seen = (b"", b"", b"")

    def operate(self, *, always: bool = False) -> None:
        """Bring the networks in line with the inputs. That restarts the grid's solver, so only a change does it."""
        seen = self._outages.tobytes(), self._valves.tobytes(), self._closed.tobytes()
        if seen == self._last_seen and not always:
            return
        self._last_seen = seen
        changed = any(not np.array_equal(self._asked[name], self._acting[name]) for name in _IN_NETWORKS)
        were_on = self._branches_on()
        self._acting = {name: asked.copy() for name, asked in self._asked.items()}
        self._out = {
            (name.partition("/")[0], self.elements[name][row])
            for name, acting in self._acting.items()
            if name.endswith("/in_service")
            for row in np.flatnonzero(acting < 0.5)
        }
        branch_on = self._branches_on()
        if changed or always or not np.array_equal(branch_on, were_on):
            valve_open, compressor_on, _, unit_on = (self._acting[name] >= 0.5 for name in _IN_NETWORKS)
            self._gas.switch_links(valve_open, compressor_on)
            if self._grid:
                self._grid.switch(branch_on, unit_on)

    def _branches_on(self) -> Flags:
        """For each branch, then each of the case's switches between buses. A trip wins over a command to close."""
        none = np.zeros(0)
        branch_on = self._acting["branch/in_service"] >= 0.5
        branch_on[self._switchable_rows] &= self._acting.get("branch/closed", none) >= 0.5
        return np.append(branch_on, self._acting.get("switch/closed", none) >= 0.5)

    def in_service(self) -> Floats:
        """The inputs of that name, as they last acted."""
        return np.frombuffer(self._last_seen[0])

    def out_of_service(self) -> set[tuple[str, str]]:
        """Each element's kind and name."""
        return set(self._out)

    def positions(self) -> dict[str, Floats]:
        """The inputs that acted in the last step. Those of the next may have been written since."""
        return dict(self._acting)

    def restore(self, positions: Mapping[str, Floats]) -> None:
        """Go back to what `positions` gave. If those act already, the networks are left as they are."""
        acting = any(self._last_seen) and all(
            np.array_equal(positions[name], self._acting[name]) for name in self._asked
        )
        for name, asked in self._asked.items():
            asked[:] = positions[name]
        self.operate(always=not acting)
