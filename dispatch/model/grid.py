"""Power flow on each path: AC in polar form, or the DC approximation."""

from collections.abc import Sequence
from typing import NamedTuple

import casadi
import numpy as np

from dispatch.model.algebra import Table, stack
from dispatch.model.day import NOMINAL, Control, Day, Feed, Path
from dispatch.model.devices import power_scale_mw
from dispatch.model.program import Program, channels, column
from dispatch.model.voltage_control import VoltVar, add_voltage_control, pay_for_deviation
from hcng_base.arrays import Flags, Floats, Ints
from plant_models.grid.network import branch_ratings_mva, branches_in_service, grid_model, voltage_limits_pu
from plant_models.grid.reference import GridModel

ANGLE, DEFICIT = "angle", "deficit"  # how those variables' names begin
_REACTIVE_ROOM = 0.02  # of a unit's range, so that it still holds its voltage between knots
_BALANCING_ROOM = 0.01  # of its range, for the losses that no path foresees
_TAP_ROOM_PU = 1e-5  # a tap may put its bus exactly on a limit, which would leave Ipopt no interior
_WASTE_WEIGHT = 1.5  # of the curtailment price
_FEWEST_BRANCH_SIGMAS = 3.0  # many branches share the risk that the band leaves over


class Topology(NamedTuple):
    """The grid's switching state at each knot."""

    models: list[GridModel]

    @classmethod
    def of(cls, day: Day) -> "Topology":
        if not day.case.grid:
            return cls([])
        states = np.vstack([day.units_on, branches_in_service(day.case, day.outlook.knots_s) >= 0.5]).T
        models, units = {state.tobytes(): state for state in states}, len(day.case.units)
        built = {key: grid_model(day.case, state[units:], state[:units]) for key, state in models.items()}
        return cls([built[state.tobytes()] for state in states])

    def live(self, day: Day, kind: str) -> Flags:
        """Which devices of a kind are on energised buses, at each knot."""
        live = [model.bus_node[_bus_rows(day, kind)] >= 0 for model in self.models]
        return np.array(live).T if live else np.zeros((0, len(day.knots)), bool)


def _bus_rows(day: Day, kind: str) -> Ints:
    buses = list(day.case.network.buses)
    return np.array([buses.index(device.bus) for device in getattr(day.case, f"{kind}s")], int)


class Injections(NamedTuple):
    units: Control
    electrolysers: Control
    curtail: Control
    equipment: Sequence[Feed] = ()


def add_grid(program: Program, day: Day, topology: Topology, devices: Injections) -> dict[str, Control]:
    """Liu's (2a) and (2b), or their AC form. Returns the set-points that control voltage."""
    units, ac = day.case.units, day.settings.power_flow == "ac"
    vm_pu = Table.of(np.broadcast_to(column(units, "vm_pu"), devices.units.schedule.shape))
    if ac and units:
        vm_pu = _add_voltage_setpoints(program, day)
    volt_var = add_voltage_control(program, day, devices.curtail)
    for state, model in enumerate(dict.fromkeys(topology.models)):
        for path in day.paths:
            if knots := [k for k in path.knots if topology.models[k] is model]:
                snapshots = _Snapshots(
                    program, day, model, path._replace(knots=np.array(knots)), f"{state} {path.name}"
                )
                net_mw = snapshots.net_injection_mw(devices)
                if ac:
                    fed_mvar = snapshots.fed([*devices.equipment, *volt_var.feeds], "mvar")
                    snapshots.add_ac_flow(net_mw, fed_mvar, vm_pu, volt_var)
                else:
                    snapshots.add_dc_flow(net_mw)
    return {"unit_vm_pu": Control.unresponsive(vm_pu), **volt_var.controls}


def _add_voltage_setpoints(program: Program, day: Day) -> Table:
    """One for each bus that has units. It is free where the bus has both limits, and otherwise as in the case.

    Under `[voltage_control]` a balancing unit is a substation, whose voltage only a tap changer can move.
    """
    unit_rows = _bus_rows(day, "unit")
    given = {row: unit.vm_pu for row, unit in zip(unit_rows, day.case.units, strict=True)}
    rows, given_pu = list(given), np.array(list(given.values()))[:, None]
    free = np.isfinite(sum(voltage_limits_pu(day.case)))[rows, None]
    if day.case.voltage_control:
        free &= ~np.isin(rows, unit_rows[column(day.case.units, "balancing")[:, 0] > 0])[:, None]
    low, high = np.where(free, 0.5, given_pu), np.where(free, 1.5, given_pu)
    vm_pu = program.variable(
        "voltage set-point", (len(rows), len(day.knots)), scale=1, start=given_pu, low=low, high=high
    )
    program.prefer_small((vm_pu - given_pu) / 3)
    return vm_pu[[rows.index(row) for row in unit_rows]]


class _Snapshots:
    """The knots of one path that share a switching state."""

    def __init__(self, program: Program, day: Day, model: GridModel, path: Path, label: str) -> None:
        assert day.case.grid
        self.program, self.day, self.model, self.path, self.label = program, day, model, path, label
        self.shape = (model.size, len(path.knots))
        load_scale = day.at_knots([day.case.grid.load_scale])[:, path.knots]
        self.demand_mva = model.load_mva[:, None] * load_scale + model.fixed_mva[:, None]
        self.scale_mw = float(np.clip(np.abs(self.demand_mva).max(), 0.01, model.base_mva))
        known = np.zeros(self.shape, bool)
        known[model.slack_nodes] = True
        rest_rad = model.dc_angles_rad(np.zeros(self.shape))
        low, high = np.where(known, rest_rad, -np.inf), np.where(known, rest_rad, np.inf)
        self.angle_rad = program.variable(f"{ANGLE} {label}", self.shape, scale=1, start=rest_rad, low=low, high=high)

    def limit(self, names: list[str], values: Table, **bounds: Floats | float | bool) -> None:
        self.program.limit(names, values, knots=self.path.knots, path=self.path.name, **bounds)  # type: ignore[arg-type]

    def fed(self, feeds: Sequence[Feed], quantity: str) -> Table | float:
        """What optional equipment puts into each node, as "mw" or "mvar"."""
        buses, model = list(self.day.case.network.buses), self.model
        return sum(
            (
                control.on(self.path)[:, self.path.knots].at(model.bus_node[[*map(buses.index, feed.at)]], model.size)
                for feed in feeds
                if (control := getattr(feed, quantity))
            ),
            0.0,
        )

    def net_injection_mw(self, devices: Injections) -> Table:
        day, model, path = self.day, self.model, self.path
        available_mw = day.outlook.forecast_mw + day.outlook.spread(path.error_mw)
        powers_mw = stack(
            [devices.units.on(path), available_mw - devices.curtail.on(path), -devices.electrolysers.on(path)]
        )
        nodes = np.concatenate([model.unit_node, model.renewable_node, model.station_node])
        net_mw = (
            powers_mw[:, path.knots].at(nodes, model.size) - self.demand_mva.real + self.fed(devices.equipment, "mw")
        )
        rows = np.flatnonzero(column(day.case.units, "balancing"))
        units = [day.case.units[row] for row in rows]
        output_mw, scale_mw = devices.units.on(path)[rows][:, path.knots], power_scale_mw(day, units)
        if path.name != NOMINAL:  # the losses change, and the balancing units make that up
            extra_mw = self.program.variable(f"balancing {self.label}", output_mw.shape, scale=scale_mw)
            net_mw, output_mw = net_mw + extra_mw.at(model.unit_node[rows], model.size), output_mw + extra_mw
        low_mw, high_mw = column(units, "p_min_mw"), column(units, "p_max_mw")
        rooms = 2 if day.dc_losses else day.settings.power_flow == "ac"  # an estimate of the losses errs too
        room_mw = rooms * _BALANCING_ROOM * np.minimum(high_mw - low_mw, scale_mw)
        self.limit(
            channels("unit", units, "power_mw"), output_mw, low=low_mw + room_mw, high=high_mw - room_mw, scale=scale_mw
        )
        return net_mw + self._add_deficits() if day.deficits else net_mw

    def _add_deficits(self) -> Table:
        """Where there is load, and at each site, so that any loss of renewable output can be made up."""
        wanted = (self.demand_mva.real > 0) | np.isin(np.arange(self.model.size), self.model.renewable_node)[:, None]
        high = np.where(wanted, np.inf, 0)
        deficit_mw = self.program.variable(f"{DEFICIT} {self.label}", self.shape, scale=self.scale_mw, low=0, high=high)
        self.program.tally(DEFICIT, deficit_mw * self.day.hours[self.path.knots])
        return deficit_mw

    def add_dc_flow(self, net_mw: Table) -> None:
        model = self.model
        sent_mw = (self.angle_rad.combine(model.b_bus) + model.dc_offset[:, None]) * model.base_mva
        if self.day.dc_losses:
            sent_mw += self._dc_losses_mw()
        self.program.require_zero(net_mw - sent_mw, scale=self.scale_mw)
        names, rows, rating_mva, room_mva = self._rated_branches()
        flow_mw = self._dc_flow_pu(rows) * model.base_mva
        for signed_mw in (flow_mw, -flow_mw):
            self.limit(names, signed_mw, high=room_mva, scale=rating_mva, rarely_binds=True)

    def _dc_flow_pu(self, rows: Ints) -> Table:
        return self.angle_rad.combine(self.model.b_branch[rows]) + self.model.dc_branch_offset[rows, None]

    def _dc_losses_mw(self) -> Table:
        """r f² in each branch, half at either end."""
        model, rows = self.model, np.flatnonzero(self.model.y_ends[:, 1])
        half_mw = self._dc_flow_pu(rows) ** 2 * (np.abs((1 / model.y_ends[rows, 1:2]).real) * model.base_mva / 2)
        return half_mw.at(model.branch_nodes[rows, 0], model.size) + half_mw.at(model.branch_nodes[rows, 1], model.size)

    def add_ac_flow(self, net_mw: Table, fed_mvar: Table | float, setpoint_pu: Table, volt_var: VoltVar) -> None:
        """S_i = Σ_j v_i v_j conj(Y_ij) exp(j (θ_i - θ_j)) at every node."""
        program, model, units = self.program, self.model, self.day.case.units
        low_mvar, high_mvar = self._reactive_range_mvar()
        fixed = (low_mvar == high_mvar) & ~np.isin(np.arange(model.size), model.slack_nodes)[:, None]
        holding = model.holds_voltage & (model.unit_node >= 0) & ~fixed[model.unit_node, 0]
        held = {model.unit_node[row]: row for row in np.flatnonzero(holding)}
        loose = [node for node in range(model.size) if node not in held]
        loose_pu = program.variable(f"voltage {self.label}", (len(loose), self.shape[1]), scale=1, start=1, low=0.3)
        held_pu = setpoint_pu[list(held.values())][:, self.path.knots]
        if volt_var.raised_pu:
            held_pu += self._at_nodes(volt_var.raised_pu)[list(held)]
        self._limit_voltages(loose, loose_pu)
        if self.path.name == NOMINAL:
            self._limit_voltages(list(held), held_pu, _TAP_ROOM_PU if volt_var.raised_pu else 0.0)
        vm_pu = stack([held_pu, loose_pu])[np.argsort([*held, *loose])]
        own_nodes = model.bus_node[_bus_rows(self.day, "unit")]
        off = np.flatnonzero((own_nodes != model.unit_node) | model.holds_voltage & ~holding & (own_nodes >= 0))
        if self.path.name == NOMINAL and len(off):
            # A unit that holds no voltage is told the one that its bus has, so that it starts without a jolt.
            program.prefer_small(3 * (setpoint_pu[off][:, self.path.knots] - vm_pu[own_nodes[off]]))

        y = model.y_bus.tocoo()
        i, j, own = y.row[y.row != y.col], y.col[y.row != y.col], model.y_bus.diagonal()[:, None]
        p_pu, q_pu = self._mutual_power(vm_pu, i, j, y.data[y.row != y.col])
        p_pu, q_pu = p_pu.at(i, model.size) + own.real * vm_pu**2, q_pu.at(i, model.size) - own.imag * vm_pu**2
        program.require_zero(net_mw - p_pu * model.base_mva, scale=self.scale_mw)
        if self.path.name == NOMINAL:
            self._deter_waste(p_pu.total() * model.base_mva)
            bus_pu = vm_pu[model.bus_node[model.bus_node >= 0]]
            pay_for_deviation(program, self.day, bus_pu, self.day.hours[self.path.knots], self.label)
        needed_mvar = q_pu * model.base_mva + self.demand_mva.imag - fed_mvar
        if volt_var.shunt_mvar:
            needed_mvar -= self._at_nodes(volt_var.shunt_mvar) * vm_pu**2
        program.require_zero((needed_mvar - np.where(fixed, low_mvar, 0))[loose], scale=self.scale_mw)
        low, high = low_mvar[list(held)], high_mvar[list(held)]
        room = _REACTIVE_ROOM * np.nan_to_num(high - low)
        names = channels("unit", [units[row] for row in held.values()], "reactive_mvar")
        self.limit(names, needed_mvar[list(held)], low=low + room, high=high - room, scale=self.scale_mw)
        self._limit_apparent_power(vm_pu)

    def _reactive_range_mvar(self) -> tuple[Floats, Floats]:
        """Of each node's units together; NaN for no limit. Units whose range is a point cannot hold a voltage."""
        case, model = self.day.case, self.model
        together = (model.unit_node == np.arange(model.size)[:, None]) & model.holds_voltage
        enforced = 1.0 if case.grid and case.grid.reactive_limits else np.nan
        low_mvar, high_mvar = (
            np.where(together, enforced * column(case.units, key).T, 0).sum(axis=1, keepdims=True)
            for key in ("q_min_mvar", "q_max_mvar")
        )
        return low_mvar, high_mvar

    def _at_nodes(self, by_bus: Table) -> Table:
        return by_bus[:, self.path.knots].at(self.model.bus_node, self.model.size)

    def _deter_waste(self, losses_mw: Table) -> None:
        """While output is curtailed at a price, it would pay to burn it in the lines. That also stalls the solver."""
        day = self.day
        price_per_mwh = _WASTE_WEIGHT * column(day.case.renewables, "curtailment_per_mwh").max(initial=0)
        self.program.deter(losses_mw * (price_per_mwh * day.surplus * day.hours)[self.path.knots])

    def _mutual_power(self, vm_pu: Table, i: Ints, j: Ints, y_pu: np.ndarray) -> tuple[Table, Table]:
        angle_rad, product = self.angle_rad[i] - self.angle_rad[j], vm_pu[i] * vm_pu[j]
        cos, sin = product * angle_rad.apply(casadi.cos), product * angle_rad.apply(casadi.sin)
        g, b = y_pu.real[:, None], y_pu.imag[:, None]
        return g * cos + b * sin, g * sin - b * cos

    def _limit_voltages(self, nodes: list[int], vm_pu: Table, room_pu: float = 0.0) -> None:
        if (control := self.day.case.voltage_control) and not control.plan_within_limits:
            return
        buses, bus_node = list(self.day.case.network.buses), self.model.bus_node
        rows = np.flatnonzero(np.isin(bus_node, nodes))
        low, high = (bound[rows, None] for bound in voltage_limits_pu(self.day.case))
        values = vm_pu[[nodes.index(node) for node in bus_node[rows]]]
        names = [f"bus/{buses[row]}/vm_pu" for row in rows]
        self.limit(names, values, low=low - room_pu, high=high + room_pu, scale=0.1)

    def _limit_apparent_power(self, vm_pu: Table) -> None:
        """|S| ≤ r at both ends, written (|S|² + r²) / 2r ≤ r: smooth everywhere, and equal to |S| at the limit."""
        names, rows, rating_mva, room_mva = self._rated_branches()
        ends, y = self.model.branch_nodes[rows], self.model.y_ends[rows]
        pivot_mva = np.maximum(room_mva, 0.05 * rating_mva)
        for near, far, own, mutual in ((0, 1, y[:, :1], y[:, 1]), (1, 0, y[:, 3:], y[:, 2])):
            p_pu, q_pu = self._mutual_power(vm_pu, ends[:, near], ends[:, far], mutual)
            square = vm_pu[ends[:, near]] ** 2
            flow_mva2 = ((p_pu + own.real * square) ** 2 + (q_pu - own.imag * square) ** 2) * self.model.base_mva**2
            values = (flow_mva2 + pivot_mva**2) / (2 * pivot_mva)
            self.limit(names, values, high=room_mva, scale=rating_mva, rarely_binds=True)

    def _rated_branches(self) -> tuple[list[str], Ints, Floats, Floats]:
        """Channels, rows, ratings, and what is left of these after the margin for how the error is spread."""
        case, model = self.day.case, self.model
        rating_mva = branch_ratings_mva(case)
        reachable_mva = 10 * (np.abs(self.demand_mva).sum(axis=0).max() + self.day.outlook.rating_mw.sum())
        rows = np.flatnonzero((rating_mva < reachable_mva) & model.y_ends.any(axis=1))
        names = channels("branch", [case.network.branches[row] for row in rows], "flow_mva")
        margin_mw = _spread_margin_mw(self.day, model)[rows][:, self.path.knots]
        return names, rows, rating_mva[rows, None], rating_mva[rows, None] - margin_mw


def _spread_margin_mw(day: Day, model: GridModel) -> Floats:
    """The sites reach the branches through the DC shift factors."""
    injection_mw = (np.arange(model.size)[:, None] == model.renewable_node).astype(float)
    angles_rad = model.dc_angles_rad(injection_mw) - model.dc_angles_rad(0 * injection_mw)
    return remainder_margin_mw(day, model.base_mva * (model.b_branch @ angles_rad))


def remainder_margin_mw(day: Day, shift: Floats) -> Floats:
    """The policy answers the total error alone, but flows also follow how that total is spread among the sites.

    That remainder has covariance C - C e eᵀ C / eᵀ C e. `shift` has each flow's share of each site's output.
    """
    covariance = day.outlook.covariance_mw2
    explained = (shift @ covariance.sum(axis=2).T) ** 2 / np.maximum(covariance.sum(axis=(1, 2)), 1e-12)
    variance_mw2 = np.einsum("bi,kij,bj->bk", shift, covariance, shift) - explained
    sigmas = max(day.band.sigmas or 0, _FEWEST_BRANCH_SIGMAS)
    return sigmas * np.sqrt(np.maximum(variance_mw2, 0)) * day.uncertain
