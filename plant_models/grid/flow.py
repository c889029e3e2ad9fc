"""Between the plant and Newton's method: what is asked at each node, and the readings of a solution."""

from math import atan2, degrees, sqrt
from typing import NamedTuple

import numpy as np

from hcng_base.arrays import Complexes, Flags, Floats, Ints, Records
from plant_models.compiled import kernel
from plant_models.grid.newton import PQ, PV, SLACK, NewtonSolver, solve_power_flow, voltage_dependent_load


class FlowTables(NamedTuple):
    """One switching state's constants, and views of the plant's inputs and readings. Powers are by node, in MVA."""

    base_mva: float
    load_mva: Complexes  # the part that does not follow the voltage, before `load_scale`
    load_by_current_mva: Complexes
    load_by_impedance_mva: Complexes
    fixed_mva: Complexes  # all other demand, less what the network's static generators and devices feed
    lost_load_mw: float
    bus_node: Ints
    branch_nodes: Ints
    y_ends: Complexes
    load_scale: Floats
    node_voltages_pu: Complexes
    buses: Records
    branches: Records
    totals: Records
    units: Records
    unit_readings: Records
    injections: Records
    injection_node: Ints
    injection_values: Floats


@kernel
def assign_nodes(nodes: Records, units: Records, holding: Flags, slack_nodes: Ints, base_mva: float) -> None:
    """Give each node its kind and its reactive range, from the units that are `holding` its voltage."""
    for node in nodes:
        node.kind = PQ
        node.q_min = node.q_max = 0.0
    for k in range(len(units)):
        if holding[k]:
            node = nodes[units[k].node]
            node.kind = PV
            node.q_min += units[k].q_min / base_mva
            node.q_max += units[k].q_max / base_mva
    for i in slack_nodes:
        nodes[i].kind = SLACK


@kernel
def solve_as_set(solver: NewtonSolver, tables: FlowTables, reactive_limits: bool) -> int:
    """The flow with every device where it is, and the references making up the rest whatever their range.

    Returns the row of `solver.v` that holds the solution, or -1 if there is none.
    """
    ask(solver, tables)
    found = solve_power_flow(solver, reactive_limits)
    if found >= 0:
        read(solver, tables, solver.v[found])
    return found


@kernel
def ask(solver: NewtonSolver, tables: FlowTables) -> None:
    """Sum the injections at each node. Of several units at a node, the last listed sets the voltage."""
    nodes, totals = solver.nodes, tables.totals[0]
    per_mva = 1 / tables.base_mva
    scale = tables.load_scale[0]
    totals.load_mw = 0.0
    totals.lost_load_mw = scale * tables.lost_load_mw
    for i in range(len(nodes)):
        demand_mva = scale * tables.load_mva[i] + tables.fixed_mva[i]
        nodes[i].p, nodes[i].q = -demand_mva.real * per_mva, -demand_mva.imag * per_mva
        totals.load_mw += demand_mva.real
    for i in range(len(solver.load_by_current)):
        solver.load_by_current[i] = scale * per_mva * tables.load_by_current_mva[i]
        solver.load_by_impedance[i] = scale * per_mva * tables.load_by_impedance_mva[i]
    for k in range(len(tables.units)):
        unit = tables.units[k]
        if unit.node >= 0:
            nodes[unit.node].vm = unit.vm_pu
            nodes[unit.node].p += (not unit.slack_share) * unit.set_mw * per_mva
    for k in range(len(tables.injections)):
        injection, node = tables.injections[k], tables.injection_node[k]
        if node >= 0:
            nodes[node].p += injection.sign * tables.injection_values[injection.place] * per_mva


@kernel
def read(solver: NewtonSolver, tables: FlowTables, v: Complexes) -> None:
    """Write the readings of a solution. `solver.power` must be that of `v`, and `load_mw` as `ask` left it."""
    base_mva, y, totals = tables.base_mva, tables.y_ends, tables.totals[0]
    for i in range(len(v)):
        tables.node_voltages_pu[i] = v[i]
    for b in range(len(tables.buses)):
        bus, node = tables.buses[b], tables.bus_node[b]
        voltage = v[node] if node >= 0 and v[node] != 0 else complex(np.nan)
        bus.vm_pu = sqrt(voltage.real**2 + voltage.imag**2)
        bus.va_deg = degrees(atan2(voltage.imag, voltage.real))
    for k in range(len(tables.branches)):
        v_from, v_to = v[tables.branch_nodes[k, 0]], v[tables.branch_nodes[k, 1]]
        s_from = v_from * (y[k, 0] * v_from + y[k, 1] * v_to).conjugate()
        s_to = v_to * (y[k, 2] * v_from + y[k, 3] * v_to).conjugate()
        tables.branches[k].power_mw = base_mva * s_from.real
        tables.branches[k].flow_mva = base_mva * sqrt(max(s_from.real**2 + s_from.imag**2, s_to.real**2 + s_to.imag**2))

    totals.losses_mw = 0.0
    for power in solver.power:
        totals.losses_mw += base_mva * power.real
    for i in range(len(solver.load_by_current)):
        load_mw = base_mva * voltage_dependent_load(solver, i, abs(v[i])).real
        totals.losses_mw -= load_mw
        totals.load_mw += load_mw

    for k in range(len(tables.units)):
        unit, reading = tables.units[k], tables.unit_readings[k]
        reading.reactive_mvar = 0.0
        if unit.node >= 0 and not unit.stopped:  # units at one node sit at the same share of their reactive ranges
            node, power = solver.nodes[unit.node], solver.power[unit.node]
            weight = (unit.q_max - unit.q_min + 1e-9) / (base_mva * (node.q_max - node.q_min) + 1e-9)
            off_middle_pu = power.imag - node.q - (node.q_max + node.q_min) / 2
            reading.reactive_mvar = (unit.q_max + unit.q_min) / 2 + weight * base_mva * off_middle_pu
            if unit.slack_share:
                reading.power_mw = base_mva * (power.real - node.p) * unit.slack_share


@kernel
def references_cope(units: Records, readings: Records) -> bool:
    """Whether every reference runs, has power to give, and is within its range, with no droop to share the work."""
    for k in range(len(units)):
        unit = units[k]
        if unit.node >= 0 and unit.droop_mw:
            return False
        in_range = unit.low_mw <= readings[k].power_mw <= unit.high_mw
        if unit.slack_share and not (unit.node >= 0 and unit.high_mw > 0 and in_range):
            return False
    return True
