"""Putting a pandapower network's branches and switches into one state."""

from typing import Any

from hcng_base.arrays import Flags
from scenarios.grids.branches import SWITCH_TYPES, GridBranch
from scenarios.schema.case import Case
from scenarios.schema.grid import closable_ties


def set_switching_state(net: Any, case: Case, branch_on: Flags) -> None:
    """Change `net`, a copy of the case's network. `branch_on` is for its branches, then the case's `grid.switches`.

    A branch that is on stays as its file has it, unless it is one of the `closable_ties`.
    """
    assert case.grid
    branches = case.network.branches
    ties = closable_ties(case)
    for branch, on in zip(branches, branch_on[: len(branches)], strict=True):
        if not on:
            _open(net, branch)
        elif branch.name in ties:
            _close(net, branch)
    for switch, closed in zip(case.grid.switches, branch_on[len(branches) :], strict=True):
        net.switch.loc[case.network.bus_switches[switch.name].label, "closed"] = closed
    if "charging_of_trafo" in net.shunt:  # see `scenarios.grids.matpower`
        trafos = net.shunt.charging_of_trafo.dropna()
        net.shunt.loc[trafos.index, "in_service"] = net.trafo.in_service[trafos.astype(int)].to_numpy()


def _own_switches(net: Any, branch: GridBranch) -> Any:
    """Which rows of the table of switches lie at the branch's ends."""
    switch = net.switch
    return switch.et.eq(SWITCH_TYPES[branch.table]) & switch.element.eq(branch.label) & switch.bus.isin(branch.ends)


def _close(net: Any, branch: GridBranch) -> None:
    net[branch.table].loc[branch.label, "in_service"] = True
    net.switch.loc[_own_switches(net, branch), "closed"] = True


def _open(net: Any, branch: GridBranch) -> None:
    """A winding is opened at its bus, so the transformer's other two still carry power."""
    import pandapower

    if not branch.side:
        net[branch.table].loc[branch.label, "in_service"] = False
        return
    net.switch = net.switch[~_own_switches(net, branch)].copy()
    bus = net.trafo3w.loc[branch.label, f"{branch.side}_bus"]
    pandapower.create_switch(net, bus, branch.label, et="t3", closed=False)
