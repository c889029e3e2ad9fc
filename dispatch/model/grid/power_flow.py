"""Power flow, once for each switching state and each path of the error."""

import numpy as np

from dispatch.model.core.algebra import Expression
from dispatch.model.core.day import Day
from dispatch.model.core.program import Program
from dispatch.model.grid.ac import add_ac_flow
from dispatch.model.grid.dc import add_dc_flow
from dispatch.model.grid.injections import BusInjections, add_net_injection
from dispatch.model.grid.snapshots import Snapshots
from dispatch.model.grid.topology import Topology
from dispatch.model.grid.voltages import VoltVar


def add_power_flow(
    program: Program, day: Day, topology: Topology, devices: BusInjections, setpoint_pu: Expression, volt_var: VoltVar
) -> None:
    """Balance every node and limit every branch: Liu's (2a) and (2b) in `dc.py`, or their AC form in `ac.py`."""
    for state, model in enumerate(dict.fromkeys(topology.models)):
        for path in day.paths:
            knots = [k for k in path.knots if topology.models[k] is model]
            if not knots:
                continue
            grid = Snapshots(program, day, model, path._replace(knots=np.array(knots)), f"{state} {path.name}")
            net_mw = add_net_injection(grid, devices)
            if day.settings.power_flow == "ac":
                fed_mvar = grid.fed([*devices.others, *volt_var.feeds], "mvar")
                add_ac_flow(grid, net_mw, fed_mvar, setpoint_pu, volt_var)
            else:
                add_dc_flow(grid, net_mw)
