"""AC power flow in polar form."""

from typing import NamedTuple

import casadi
import numpy as np

from dispatch.model.core.algebra import Expression, stack
from dispatch.model.core.day import NOMINAL
from dispatch.model.core.program import channels, column
from dispatch.model.grid.branch_limits import RatedBranches, rated_branches
from dispatch.model.grid.snapshots import Snapshots
from dispatch.model.grid.voltages import VoltVar, limit_voltages, pay_for_deviation, starting_voltages_pu
from hcng_base.arrays import Flags, Floats, Ints

_REACTIVE_ROOM = 0.02  # of a unit's range, so that it still holds its voltage between knots
_TAP_ROOM_PU = 1e-5  # a tap may put its bus exactly on a limit, which would leave Ipopt no interior
_SATURATION_PU = 5e-4  # a unit this far from its set-point has used 71 % of its reactive range
_WASTE_WEIGHT = 1.5  # of the curtailment price


class _NodeRoles(NamedTuple):
    """Which nodes have their voltage held by units (PV and slack nodes), and which do not (PQ nodes)."""

    held: list[int]
    holders: list[int]  # for each held node, the unit whose set-point it takes
    loose: list[int]
    saturating: dict[int, int]  # of the loose nodes, those whose units hold it until they reach a limit; and which unit
    holding: Flags  # for each unit
    low_mvar: Floats  # of each node's units together; NaN for no limit
    high_mvar: Floats
    fixed_mvar: Floats  # what a node's units give if their range is a point, and otherwise zero


def add_ac_flow(
    grid: Snapshots, net_mw: Expression, fed_mvar: Expression | float, setpoint_pu: Expression, volt_var: VoltVar
) -> None:
    """The balance of active and reactive power at every node i, and the limits on voltages, units and branches.

        P_i + j Q_i = S_base Σ_j V_i V_j conj(Y_ij) exp(j (θ_i - θ_j))
        Q_i = Q_units + Q_fed + Q_shunt V_i² - Q_demand

    P is `net_mw`, Q is in Mvar, V and the admittances Y in pu, θ in rad, and S_base in MVA. Where units hold the
    voltage, Q_units is free within their range, less some room. Elsewhere it is fixed.
    """
    program = grid.program
    model = grid.model
    roles = _node_roles(grid)
    vm_pu = _add_magnitudes(grid, roles, setpoint_pu, volt_var)
    p_pu, q_pu = _sent_power_pu(grid, vm_pu)
    if model.load_by_current_mva.any() or model.load_by_impedance_mva.any():
        more_mw, more_mvar = _load_beyond_nominal(grid, vm_pu)
        net_mw -= more_mw
        fed_mvar -= more_mvar

    grid.balance(net_mw - p_pu * model.base_mva)
    if grid.path.name == NOMINAL:
        _penalise_waste(grid, losses_mw=p_pu.total() * model.base_mva)
        pay_for_deviation(grid, vm_pu)

    units_mvar = q_pu * model.base_mva + grid.demand_mva.imag - fed_mvar
    if volt_var.shunt_mvar:
        units_mvar -= grid.at_nodes(volt_var.shunt_mvar) * vm_pu**2
    unheld_mvar = units_mvar - roles.fixed_mvar
    if roles.saturating:
        unheld_mvar -= _saturating_mvar(grid, roles, setpoint_pu, vm_pu)
    program.require_zero(unheld_mvar[roles.loose], scale=grid.scale_mw)
    low, high = roles.low_mvar[roles.held], roles.high_mvar[roles.held]
    room = _REACTIVE_ROOM * np.nan_to_num(high - low)
    names = channels("unit", [grid.day.case.units[row] for row in roles.holders], "reactive_mvar")
    grid.limit(names, units_mvar[roles.held], low=low + room, high=high - room, scale=grid.scale_mw)

    for rated in rated_branches(grid):
        _limit_branches(grid, rated, vm_pu)
    start, end = model.branch_nodes.T
    mutual_pu, _ = _mutual_power_pu(grid, vm_pu, start, end, model.y_ends[:, 1])
    grid.show_flows((mutual_pu + model.y_ends[:, :1].real * vm_pu[start] ** 2) * model.base_mva)


def _saturating_mvar(grid: Snapshots, roles: _NodeRoles, setpoint_pu: Expression, vm_pu: Expression) -> Expression:
    """At each node, a smooth form of the plant's rule: hold the voltage, or else sit at a reactive limit.

        Q = (Q_max + Q_min) / 2 + (Q_max - Q_min) / 2 · x / √(1 + x²),   x = (V_set - V) / ΔV

    Q is in Mvar and the voltages are in pu. ΔV is a small width that rounds the corners.
    """
    nodes = list(roles.saturating)
    low, high = roles.low_mvar[nodes], roles.high_mvar[nodes]
    x = (setpoint_pu[list(roles.saturating.values())][:, grid.path.knots] - vm_pu[nodes]) / _SATURATION_PU
    mvar = x * (x**2 + 1) ** -0.5 * ((high - low) / 2) + (high + low) / 2
    return mvar.at(np.array(nodes), grid.model.size)


def _load_beyond_nominal(grid: Snapshots, vm_pu: Expression) -> tuple[Expression, Expression]:
    """The MW and Mvar that each node's loads draw beyond what they do at 1 pu.

        ΔS = load_scale (S_I (V - 1) + S_Z (V² - 1))

    S_I and S_Z are the parts of the load that have a constant current and a constant impedance, in MVA at 1 pu.
    """
    by_current_mva = grid.model.load_by_current_mva[:, None] * grid.load_scale
    by_impedance_mva = grid.model.load_by_impedance_mva[:, None] * grid.load_scale
    more_mw = (vm_pu - 1) * by_current_mva.real + (vm_pu**2 - 1) * by_impedance_mva.real
    more_mvar = (vm_pu - 1) * by_current_mva.imag + (vm_pu**2 - 1) * by_impedance_mva.imag
    return more_mw, more_mvar


def _node_roles(grid: Snapshots) -> _NodeRoles:
    """Units whose reactive range is a point cannot hold a voltage, except at a slack node."""
    case = grid.day.case
    model = grid.model
    nodes = np.arange(model.size)
    at_node = (model.unit_node == nodes[:, None]) & model.holds_voltage
    enforced = 1.0 if case.grid and case.grid.reactive_limits else np.nan
    low_mvar, high_mvar = (
        np.where(at_node, enforced * column(case.units, key).T, 0).sum(axis=1, keepdims=True)
        for key in ("q_min_mvar", "q_max_mvar")
    )
    fixed = (low_mvar == high_mvar) & ~np.isin(nodes, model.slack_nodes)[:, None]
    holding = model.holds_voltage & (model.unit_node >= 0) & ~fixed[model.unit_node, 0]
    holder_of = {int(model.unit_node[row]): int(row) for row in np.flatnonzero(holding)}
    may_saturate = grid.day.saturating & np.isfinite(high_mvar - low_mvar)[:, 0] & ~np.isin(nodes, model.slack_nodes)
    saturating = {node: holder_of.pop(node) for node in list(holder_of) if may_saturate[node]}
    return _NodeRoles(
        held=list(holder_of),
        holders=list(holder_of.values()),
        loose=[node for node in range(model.size) if node not in holder_of],
        saturating=saturating,
        holding=holding,
        low_mvar=low_mvar,
        high_mvar=high_mvar,
        fixed_mvar=np.where(fixed, low_mvar, 0),
    )


def _add_magnitudes(grid: Snapshots, roles: _NodeRoles, setpoint_pu: Expression, volt_var: VoltVar) -> Expression:
    """V at every node: a variable where it is loose, and the set-point plus what a tap adds where it is held."""
    program = grid.program
    model = grid.model
    knots = grid.path.knots
    start_pu = starting_voltages_pu(grid, roles.loose, roles.held, roles.holders)
    loose_pu = program.variable(f"voltage {grid.label}", start_pu.shape, scale=1, start=start_pu, low=0.3)
    held_pu = setpoint_pu[roles.holders][:, knots]
    if volt_var.raised_pu:
        held_pu += grid.at_nodes(volt_var.raised_pu)[roles.held]
    vm_pu = stack([held_pu, loose_pu])[np.argsort([*roles.held, *roles.loose])]

    limit_voltages(grid, roles.loose, loose_pu)
    if grid.path.name == NOMINAL:  # a held voltage is the same on every path
        limit_voltages(grid, roles.held, held_pu, _TAP_ROOM_PU if volt_var.raised_pu else 0.0)
        # A unit that holds no voltage is told the one that its bus has, so that it starts without a jolt.
        own_nodes = grid.nodes([unit.bus for unit in grid.day.case.units])
        stopped = own_nodes != model.unit_node
        cannot_hold = model.holds_voltage & ~roles.holding & (own_nodes >= 0)
        idle = np.flatnonzero(stopped | cannot_hold)
        if len(idle):
            program.prefer_small(3 * (setpoint_pu[idle][:, knots] - vm_pu[own_nodes[idle]]))
    return vm_pu


def _sent_power_pu(grid: Snapshots, vm_pu: Expression) -> tuple[Expression, Expression]:
    """The active and reactive power that each node sends into the network."""
    model = grid.model
    y_bus = model.y_bus.tocoo()
    mutual = y_bus.row != y_bus.col
    i, j = y_bus.row[mutual], y_bus.col[mutual]
    mutual_p, mutual_q = _mutual_power_pu(grid, vm_pu, i, j, y_bus.data[mutual])
    own = model.y_bus.diagonal()[:, None]
    p_pu = mutual_p.at(i, model.size) + own.real * vm_pu**2
    q_pu = mutual_q.at(i, model.size) - own.imag * vm_pu**2
    return p_pu, q_pu


def _mutual_power_pu(
    grid: Snapshots, vm_pu: Expression, i: Ints, j: Ints, y_pu: np.ndarray
) -> tuple[Expression, Expression]:
    """The real and imaginary parts of V_i V_j conj(g + j b) exp(j (θ_i - θ_j))."""
    angle_rad = grid.angle_rad[i] - grid.angle_rad[j]
    magnitudes = vm_pu[i] * vm_pu[j]
    cos = magnitudes * angle_rad.apply(casadi.cos)
    sin = magnitudes * angle_rad.apply(casadi.sin)
    g, b = y_pu.real[:, None], y_pu.imag[:, None]
    return g * cos + b * sin, g * sin - b * cos


def _penalise_waste(grid: Snapshots, losses_mw: Expression) -> None:
    """While output is curtailed at a price, it would pay to burn it in the lines. That also stalls the solver."""
    day = grid.day
    price_per_mwh = _WASTE_WEIGHT * column(day.case.renewables, "curtailment_per_mwh").max(initial=0)
    grid.program.penalise(losses_mw * (price_per_mwh * day.surplus * day.hours)[grid.path.knots])


def _limit_branches(grid: Snapshots, rated: RatedBranches, vm_pu: Expression) -> None:
    """x ≤ r at both ends of each branch, for the usable limit r. x is |S| in MVA, or the loading 100 |S| / (V S_rated),
    where S_rated is what the rated current carries at 1 pu.

        (x² + r²) / 2r ≤ r

    This form is smooth everywhere, and equal to x at the limit. On the left, r is at least 5 % of the limit.
    """
    model = grid.model
    ends = model.branch_nodes[rated.rows]
    y = model.y_ends[rated.rows]
    pivot = np.maximum(rated.usable, 0.05 * rated.limit)
    for near, far, own, mutual in ((0, 1, y[:, :1], y[:, 1]), (1, 0, y[:, 3:], y[:, 2])):
        p_pu, q_pu = _mutual_power_pu(grid, vm_pu, ends[:, near], ends[:, far], mutual)
        square = vm_pu[ends[:, near]] ** 2
        x_squared = ((p_pu + own.real * square) ** 2 + (q_pu - own.imag * square) ** 2) * model.base_mva**2
        if rated.by_current:
            x_squared = x_squared / square * rated.per_mva[:, [near]] ** 2
        values = (x_squared + pivot**2) / (2 * pivot)
        grid.limit(rated.channels, values, high=rated.usable, scale=rated.limit, rarely_binds=True)
