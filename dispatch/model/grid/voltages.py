"""Voltage magnitudes in the AC model: the units' set-points, the limits, and the price of deviation."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from dispatch.model.core.algebra import Expression
from dispatch.model.core.contribution import Feed
from dispatch.model.core.day import Control, Day
from dispatch.model.core.program import Program, column
from dispatch.model.grid.snapshots import Snapshots
from dispatch.model.grid.topology import Topology, bus_rows
from hcng_base.arrays import Floats
from scenarios.schema.grid import voltage_limits_pu

_SETPOINT = "voltage set-point"
_INSET = 0.25  # of a bus's range: how far inside it a set-point starts, since the solver begins well inside its bounds


class VoltVar(NamedTuple):
    """What taps, capacitor banks and inverters do to the grid."""

    controls: Mapping[str, Control] = {}
    raised_pu: Expression | None = None  # by taps, with a row for each bus
    shunt_mvar: Expression | None = None  # of banks at 1 pu, with a row for each bus
    feeds: Sequence[Feed] = ()  # of inverters


def add_voltage_setpoints(program: Program, day: Day) -> Expression:
    """Each unit's voltage set-point in pu, which the units of one bus share.

    It is free where the bus has both limits, and otherwise as in the case, as it also is in a DC model. Under
    `[voltage_control]` a balancing unit is a substation, whose voltage only a tap changer can move. A unit that the
    grid file marks as not controllable keeps its voltage, and so does any other at its node.
    """
    units = day.case.units
    if day.settings.power_flow != "ac" or not units:
        return Expression.of(np.broadcast_to(column(units, "vm_pu"), (len(units), len(day.knots))))
    unit_rows = bus_rows(day, [unit.bus for unit in units])
    given = {row: unit.vm_pu for row, unit in zip(unit_rows, units, strict=True)}
    rows = list(given)
    given_pu = np.array(list(given.values()))[:, None]
    least_pu, most_pu = voltage_limits_pu(day.case)
    free = (np.isfinite(least_pu) & np.isfinite(most_pu))[rows, None]
    if day.case.voltage_control:
        substations = unit_rows[column(units, "balancing")[:, 0] > 0]
        free &= ~np.isin(rows, substations)[:, None]
    fixed_pu = _fixed_voltages_pu(day, rows)
    given_pu = np.where(np.isnan(fixed_pu), given_pu, fixed_pu)
    free = free & np.isnan(fixed_pu)
    low = np.where(free, 0.5, given_pu)
    high = np.where(free, 1.5, given_pu)
    shape = (len(rows), len(day.knots))
    inset_pu = _INSET * (most_pu - least_pu)[rows, None]
    start_pu = np.where(free, given_pu.clip(least_pu[rows, None] + inset_pu, most_pu[rows, None] - inset_pu), given_pu)
    vm_pu = program.variable(_SETPOINT, shape, scale=1, start=start_pu, low=low, high=high)
    program.prefer_small((vm_pu - given_pu) / 3)
    return vm_pu[[rows.index(row) for row in unit_rows]]


def _fixed_voltages_pu(day: Day, rows: list[int]) -> Floats:
    """For these rows of the buses, at each knot: the voltage that no plan may move, or NaN."""
    case = day.case
    assert case.grid
    names = {unit.name for unit in case.network.converters()}
    if case.grid.generators == "keep":
        names |= case.network.fixed_voltage
    fixed_pu = np.full((len(rows), len(day.knots)), np.nan)
    if fixed := [unit for unit in case.units if unit.name in names]:
        bus_node = np.array([model.bus_node for model in Topology.of(day).models]).T
        for unit, row in zip(fixed, bus_rows(day, [unit.bus for unit in fixed]), strict=True):
            fixed_pu[(bus_node[rows] == bus_node[row]) & (bus_node[row] >= 0)] = unit.vm_pu
    return fixed_pu


def starting_voltages_pu(grid: Snapshots, loose: list[int], held: list[int], holders: list[int]) -> Floats:
    """For the loose nodes: one step of the decoupled power flow, from the voltages that the units start with.

        B_ll V_loose = Q_demand / S_base - B_lh V_held

    B is the imaginary part of the admittance matrix, in pu, without its phase shifts. A flat start would put huge
    flows on any short branch beside a unit.
    """
    model = grid.model
    if not loose:
        return np.ones((0, len(grid.path.knots)))
    unit_rows = bus_rows(grid.day, [unit.bus for unit in grid.day.case.units]).tolist()
    rows = list(dict.fromkeys(unit_rows))
    setpoints_pu = grid.program.variables[_SETPOINT].start[:, grid.path.knots]
    held_pu = setpoints_pu[[rows.index(unit_rows[holder]) for holder in holders]]
    turn = sparse.diags_array(np.exp(1j * model.dc_angles_rad(np.zeros((model.size, 1)))[:, 0]))
    b = (turn.conj() @ model.y_bus @ turn).imag.tocsr()[loose]
    known = grid.demand_mva.imag[loose] / model.base_mva - b[:, held] @ held_pu
    try:
        start_pu: Floats = splu(b[:, loose].tocsc()).solve(known)
    except RuntimeError:  # singular, as where a branch has no reactance
        return np.ones(known.shape)
    return start_pu.clip(0.8, 1.2)


def limit_voltages(grid: Snapshots, nodes: list[int], vm_pu: Expression, room_pu: float = 0.0) -> None:
    """V_min - room ≤ V ≤ V_max + room, in pu, at each bus of these nodes. `vm_pu` has a row for each node."""
    case = grid.day.case
    if case.voltage_control and not case.voltage_control.plan_within_limits:
        return
    buses = list(case.network.buses)
    bus_node = grid.model.bus_node
    rows = np.flatnonzero(np.isin(bus_node, nodes))
    low, high = (bound[rows, None] for bound in voltage_limits_pu(case))
    values = vm_pu[[nodes.index(node) for node in bus_node[rows]]]
    names = [f"bus/{buses[row]}/vm_pu" for row in rows]
    grid.limit(names, values, low=low - room_pu, high=high + room_pu, scale=0.1)


def pay_for_deviation(grid: Snapshots, vm_pu: Expression) -> None:
    """The price of voltage deviation at each energised bus: the first term of the VPO paper's (57).

        V - V_ref = above - below,   above, below ≥ 0
        cost = Σ h price (above + below)

    Voltages are in pu, h is the knot's weight in hours, and the price is `deviation_per_pu_h`.
    """
    program = grid.program
    control = grid.day.case.voltage_control
    if not (control and control.deviation_per_pu_h):
        return
    bus_pu = vm_pu[grid.model.bus_node[grid.model.bus_node >= 0]]
    above = program.variable(f"above {grid.label}", bus_pu.shape, scale=0.1, low=0)
    below = program.variable(f"below {grid.label}", bus_pu.shape, scale=0.1, low=0)
    program.require_zero(bus_pu - control.reference_pu - above + below, scale=0.1)
    program.pay("voltage", (above + below) * (control.deviation_per_pu_h * grid.day.hours[grid.path.knots]))
