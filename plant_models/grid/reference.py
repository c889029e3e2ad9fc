"""pandapower builds the grid's matrices and is the reference for its power flow. Its internals are used only here."""

import copy
import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from hcng_base.arrays import Complexes, Flags, Floats, Ints, field
from plant_models.grid.terminals import injection_buses
from scenarios.grids.switching import set_switching_state
from scenarios.schema.case import Case


@dataclass(frozen=True, eq=False)
class GridModel:
    """The energised grid in one switching state, per unit of `base_mva`.

    A node is a bus, several buses joined by closed switches, or a point inside a branch. Node -1 means de-energised.
    """

    net: Any
    base_mva: float
    y_bus: Any  # sparse: current injected at each node per node voltage
    y_ends: Complexes  # a row per branch of the case: y_ff, y_ft, y_tf, y_tt
    branch_nodes: Ints  # a row per branch: from, to
    bus_node: Ints
    unit_node: Ints
    reference: Flags  # for each unit: whether it makes up what its island lacks
    stand_in: Flags  # for each unit: whether it is a reference only because its island has no balancing unit
    holds_voltage: Flags  # for each unit; the reactive power of the others is part of `fixed_mva`
    injection_node: Ints  # of each other device with a terminal
    load_mva: Complexes  # at each node, before `load_scale`, and at 1 pu
    load_by_current_mva: Complexes  # the part of `load_mva` that goes with V
    load_by_impedance_mva: Complexes  # the part that goes with V²
    fixed_mva: Complexes  # other demand at each node, less the network's own static generators
    lost_load_mw: float  # on de-energised buses, before `load_scale`
    slack_nodes: Ints
    slack_rad: Floats
    b_bus: Any  # the DC approximation: power injected = b_bus @ angles + dc_offset
    dc_offset: Floats
    b_branch: Any  # and the flow into each branch = b_branch @ angles + dc_branch_offset
    dc_branch_offset: Floats

    @property
    def size(self) -> int:
        return len(self.load_mva)

    @cached_property
    def island(self) -> Ints:
        """For each node, a label from 0 up that it shares with those that it is connected to."""
        return connected_components(self.y_bus != 0, directed=False)[1]

    @property
    def voltage_dependent(self) -> bool:
        """Whether any load follows the voltage."""
        return bool(self.load_by_current_mva.any() or self.load_by_impedance_mva.any())

    @cached_property
    def _free(self) -> tuple[Ints, Any]:
        free = np.setdiff1d(np.arange(self.size), self.slack_nodes)
        return free, splu(self.b_bus[free][:, free].tocsc()) if len(free) else None

    def dc_angles_rad(self, injection_mw: Floats) -> Floats:
        """Angles by the DC approximation, a column for each column of net injections. Slack nodes take up the rest."""
        free, factors = self._free
        angles = np.zeros(injection_mw.shape)
        angles[self.slack_nodes] = self.slack_rad[:, None]
        if len(free):
            rest = injection_mw / self.base_mva - self.dc_offset[:, None] - self.b_bus @ angles
            angles[free] = factors.solve(rest[free])
        return angles

    def feed_buses(self, labels: list[int], added_mva: Complexes) -> None:
        """Further power into the buses, for `run_pandapower`."""
        import pandapower

        net = self.net
        if "added" not in net and added_mva.any():
            net["added"] = pandapower.create_storages(net, labels, p_mw=0.0, max_e_mwh=0.0)
        if "added" in net:
            net.storage.loc[net["added"], "p_mw"], net.storage.loc[net["added"], "q_mvar"] = (
                -added_mva.real,
                -added_mva.imag,
            )

    def shunt_buses(self, labels: list[int], shunt_mvar: Floats) -> None:
        """Further capacitors at the buses, for `run_pandapower`."""
        import pandapower

        net = self.net
        if "switched" not in net and shunt_mvar.any():
            net["switched"] = pandapower.create_shunts(net, labels, q_mvar=0.0, vn_kv=net.bus.vn_kv[labels].to_numpy())
        if "switched" in net:
            net.shunt.loc[net["switched"], "q_mvar"] = -shunt_mvar

    def run_pandapower(
        self,
        load_scale: float,
        unit_mw: Floats,
        unit_vm_pu: Floats,
        injection_mw: Floats,
        reactive_limits: bool,
        running: Flags | bool = True,
    ) -> Complexes | None:
        """Node voltages by `runpp`, or None if it fails. `injection_mw` is that of the other terminals."""
        import pandapower

        net = self.net
        if self.size == len(self.slack_nodes):
            return None  # with no unknown, it keeps no voltages
        net.load["scaling"] = net.load["own_scaling"] * load_scale
        net.gen["p_mw"], net.gen["vm_pu"] = unit_mw[net.gen.index], unit_vm_pu[net.gen.index]
        net.gen["in_service"] = ((self.unit_node >= 0) & running)[net.gen.index]
        net.ext_grid["vm_pu"] = unit_vm_pu[net.ext_grid.index]
        static_mw = np.append(unit_mw[~self.holds_voltage], injection_mw)
        net.sgen.loc[net.sgen.index[len(net.sgen) - len(static_mw) :], "p_mw"] = static_mw
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # a diverging solve overflows on its way to the exception
                pandapower.runpp(
                    net, enforce_q_lims=reactive_limits, init="dc", max_iteration=30, numba=False, lightsim2grid=False
                )
        except pandapower.LoadflowNotConverged:
            return None
        return np.array(net._ppc["internal"]["V"])


def build_model(case: Case, branch_on: Flags, unit_on: Flags) -> GridModel:
    from pandapower.pypower.idx_brch import F_BUS, T_BUS
    from pandapower.pypower.idx_bus import BUS_TYPE, PD, QD, REF, VA
    from pandapower.pypower.makeBdc import makeBdc
    from pandapower.pypower.makeYbus import makeYbus

    net, reference = _study_net(case, branch_on, unit_on)
    ppc = _internal_tables(net)
    bus, branch = ppc["bus"], ppc["branch"]
    y_bus, y_from, y_to = (sparse.csr_array(y) for y in makeYbus(ppc["baseMVA"], bus, branch))
    b_bus, b_branch, dc_offset, dc_branch_offset, _ = makeBdc(bus, branch)

    def nodes(labels: Any) -> Ints:
        found = net._pd2ppc_lookups["bus"][np.array(labels, int)]
        return np.where(found < len(bus), found, -1)

    def device_nodes(devices: list[Any]) -> Ints:
        return nodes([case.network.buses[device.bus] for device in devices])

    rows = _branch_rows(case, net, ppc["internal"]["branch_is"])
    live = np.flatnonzero(rows >= 0)
    select = sparse.csr_array((np.ones(len(live)), (live, rows[live])), (len(rows), len(branch)))
    ends = (select @ branch[:, [F_BUS, T_BUS]].real).astype(int)
    y_ends = [(select @ y).tocsr()[np.arange(len(rows)), end] for y in (y_from, y_to) for end in ends.T if len(rows)]
    loads = net.load[net.load.in_service]

    def node_load_mva(p_share: Any, q_share: Any) -> Complexes:
        """These shares of each load's P and Q, added up by node. A last entry collects node -1."""
        total_mva = np.zeros(len(bus) + 1, complex)
        each_mva = (loads.p_mw * p_share + 1j * loads.q_mvar * q_share) * loads.scaling
        np.add.at(total_mva, nodes(loads.bus), each_mva.to_numpy(complex))
        return total_mva

    load_mva = node_load_mva(1.0, 1.0)
    shares = loads.filter(like="const_").astype(float).fillna(0.0) / 100
    slack_nodes = np.flatnonzero(bus[:, BUS_TYPE] == REF)
    return GridModel(
        net=net,
        base_mva=float(ppc["baseMVA"]),
        y_bus=y_bus,
        y_ends=np.array(y_ends, complex).reshape(4, len(rows)).T.copy(),
        branch_nodes=ends,
        bus_node=nodes(list(case.network.buses.values())),
        unit_node=np.where(unit_on, device_nodes(case.units), -1),
        reference=reference,
        stand_in=reference & (field(case.units, "balancing") == 0),
        holds_voltage=_holds_voltage(case),
        injection_node=nodes([case.network.buses[bus] for bus in injection_buses(case)]),
        load_mva=load_mva[:-1],
        load_by_current_mva=node_load_mva(shares.const_i_p_percent, shares.const_i_q_percent)[:-1],
        load_by_impedance_mva=node_load_mva(shares.const_z_p_percent, shares.const_z_q_percent)[:-1],
        fixed_mva=bus[:, PD] + 1j * bus[:, QD] - load_mva[:-1],
        lost_load_mw=float(load_mva[-1].real),
        slack_nodes=slack_nodes,
        slack_rad=np.radians(bus[slack_nodes, VA]),
        b_bus=sparse.csr_array(b_bus.real),
        dc_offset=np.real(dc_offset),
        b_branch=select @ sparse.csr_array(b_branch.real),
        dc_branch_offset=select @ np.real(dc_branch_offset),
    )


def _internal_tables(net: Any) -> dict[str, Any]:
    """The energised buses and branches as `runpp` sees them. The public `to_ppc` drops the columns of iron losses."""
    from pandapower.auxiliary import _add_ppc_options
    from pandapower.pd2ppc import _pd2ppc

    net["_options"] = {}
    _add_ppc_options(
        net,
        calculate_voltage_angles=True,
        trafo_model="t",
        check_connectivity=True,
        mode="pf",
        switch_rx_ratio=2,
        init_vm_pu="flat",
        init_va_degree="flat",
        enforce_q_lims=True,
        enforce_p_lims=False,
        recycle=None,
        voltage_depend_loads=False,
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # about columns that older networks lack
        return _pd2ppc(net)[1]


def _branch_rows(case: Case, net: Any, energised: Flags) -> Ints:
    """Where each of the case's branches is in the internal table, or -1. Windings lie there side by side: all the
    high-voltage ones, then the medium, then the low.
    """
    spans = net._pd2ppc_lookups["branch"]
    offsets = {None: 0, "hv": 0, "mv": len(net.trafo3w), "lv": 2 * len(net.trafo3w)}
    branches = case.network.branches
    rows = np.array([spans[b.table][0] + offsets[b.side] + net[b.table].index.get_loc(b.label) for b in branches], int)
    return np.where(energised[rows], np.cumsum(energised)[rows] - 1, -1)


def _holds_voltage(case: Case) -> Flags:
    fixed = case.network.fixed_reactive if case.grid and case.grid.generators == "keep" else ()
    return np.array([unit.name not in fixed for unit in case.units], bool)


def _study_net(case: Case, branch_on: Flags, unit_on: Flags) -> tuple[Any, Flags]:
    """A copy of the network whose generators and external grids are the case's units, indexed as they are.

    Also returns which units are its external grids.
    """
    import pandapower

    assert case.grid
    net, buses = copy.deepcopy(case.network.net), case.network.buses
    angles_deg = dict(zip(net.ext_grid.bus, net.ext_grid.va_degree, strict=True))
    for table in ("gen", "ext_grid", "dcline", "poly_cost", "pwl_cost"):
        net[table] = net[table].iloc[:0]
    net.sgen, holds_voltage = net.sgen.drop(case.network.controllable_sgens.index), _holds_voltage(case)
    net.load["own_scaling"] = net.load["scaling"]
    set_switching_state(net, case, branch_on)
    reference = _references(case, net, unit_on)
    for i in np.flatnonzero(reference):
        label = buses[case.units[i].bus]
        pandapower.create_ext_grid(net, label, va_degree=angles_deg.get(label, 0.0), index=i)
    if not reference.any():  # pandapower needs a slack, so a grid that is all dark gets one on a bus apart
        pandapower.create_ext_grid(net, pandapower.create_bus(net, vn_kv=1.0), index=len(case.units))
    if others := np.flatnonzero(holds_voltage & ~reference).tolist():
        pandapower.create_gens(
            net,
            [buses[case.units[i].bus] for i in others],
            p_mw=0.0,
            min_q_mvar=field(case.units, "q_min_mvar", -1e9)[others],
            max_q_mvar=field(case.units, "q_max_mvar", 1e9)[others],
            in_service=unit_on[others],
            index=others,
        )
    if static := np.flatnonzero(~holds_voltage).tolist():
        at, q_mvar = [buses[case.units[i].bus] for i in static], field(case.units, "q_min_mvar")[static]
        pandapower.create_sgens(net, at, p_mw=0.0, q_mvar=q_mvar, in_service=unit_on[static])
    if sites := injection_buses(case):
        pandapower.create_sgens(net, [buses[name] for name in sites], p_mw=0.0)
    return net, reference


def _references(case: Case, net: Any, unit_on: Flags) -> Flags:
    """The balancing units in service; and for each island without one, its largest unit that can hold a voltage."""
    from pandapower.topology import connected_components, create_nxgraph

    reference = unit_on & (field(case.units, "balancing") > 0)
    able = unit_on & _holds_voltage(case)
    size_mw = field(case.units, "p_max_mw")
    labels = [case.network.buses[unit.bus] for unit in case.units]
    for island in connected_components(create_nxgraph(net, include_dclines=False)):
        inside = np.array([label in island for label in labels])
        if (inside & able).any() and not (inside & reference).any():
            reference[np.argmax(np.where(inside & able, size_mw, -np.inf))] = True
    return reference
