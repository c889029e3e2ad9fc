"""A first look at the day, in a cheap model, which shapes the full one and gives it a start."""

import re
from dataclasses import replace

import numpy as np

from dispatch.diagnosis import gross_conflict, nearest_point
from dispatch.model.core.day import Day
from dispatch.model.day_ahead import build_day_ahead
from dispatch.model.gas.mixing import cells_for, is_flushed
from dispatch.model.gas.path import GasPath
from dispatch.solvers.clock import Clock
from dispatch.solvers.ipopt import IpoptSolver
from dispatch.steady_start import steady_state
from hcng_base.arrays import Flags, Floats

_CURTAILING = 1e-3  # of the sites' ratings
_SHUT = 1e-3  # of the usual pressure: a check valve whose outlet is this far above its aim
_TRICKLE = 0.02  # of a connection's largest flow: one that falls this low may yet turn round


def surveyed(day: Day, clock: Clock) -> tuple[Day, dict[str, Floats]]:
    """The day with what its coarse model shows: the gas's flows and shut valves, and any surplus. Also a start.

    Raises `NoPlanError` if limits plainly conflict.
    """
    steady = steady_state(day)
    start = steady.start(day.coarse) if steady else {}
    if day.coarse.settings == day.settings:
        return day, start
    coarse = build_day_ahead(day.coarse)
    solver = IpoptSolver(coarse.program, start, waive=True, clock=clock)
    outcome = solver.solve_once(rough=True)
    if outcome.out_of_time:
        return day, {}
    if not outcome.solved:
        if conflict := gross_conflict(solver, day):
            raise conflict
        solver, outcome = nearest_point(solver)
        if not outcome.solved:
            return day, steady.start(day) if steady else {}

    start = solver.point
    day = replace(day, surplus=start["curtail"].sum(axis=0) > _CURTAILING * day.outlook.rating_mw.sum())
    if coarse.gas and not day.free_valves:
        paths = [coarse.gas, *coarse.gas.edges]
        closures = zip(paths, solver.values(*(network.valve_closure for network in paths)), strict=True)
        day = replace(day, shut_valves={network.path.name: closure > _SHUT for network, closure in closures})
    if coarse.gas and day.settings.hvf_model == "nodal":
        held_mol, flow_mol_s, link_mol_s = solver.values(
            coarse.gas.linepack_mol, coarse.gas.flow_mol_s, coarse.gas.link_mol_s
        )
        flows = held_mol, flow_mol_s, day.period_s
        cells = np.where(_reached_by_fronts(day, coarse.gas, np.vstack([flow_mol_s, link_mol_s])), cells_for(*flows), 1)
        day = replace(
            day, pipe_cells=cells, pipe_flow_mol_s=np.abs(flow_mol_s).mean(axis=1), flushed=is_flushed(*flows)
        )
        start = _unblended(start) | (steady.blends(day) if steady else {})
    return day, start


def _unblended(point: dict[str, Floats]) -> dict[str, Floats]:
    """Without anything injected. One blend for the whole network is far from what any node would get."""
    return {name: values for name, values in point.items() if not re.match(r"inject|dose|(stored )?gas \d", name)}


def _reached_by_fronts(day: Day, network: GasPath, flow_mol_s: Floats) -> Flags:
    """The pipes downstream of wherever another gas is fed in. Elsewhere the blend is steady, so one cell will do.

    `flow_mol_s` has a row for each pipe and then each link, and a column for each knot.
    """
    gas = day.case.gas
    fed_at = [station.gas_node for station in day.case.stations]
    fed_at += [doser.node for doser in gas.dosers] + [store.node for store in gas.stores]
    fed_at += [source.node for source in gas.sources if any(source.hvf.value)]
    trickle_mol_s = _TRICKLE * np.abs(flow_mol_s).max(axis=1)
    forward = flow_mol_s.max(axis=1) >= -trickle_mol_s
    backward = flow_mol_s.min(axis=1) <= trickle_mol_s
    reached = np.isin(np.arange(len(gas.nodes)), gas.node_index(fed_at))
    while True:
        entered = reached[network.starts] & forward | reached[network.ends] & backward
        ends = np.append(network.starts[entered], network.ends[entered])
        if reached[ends].all():
            return entered[: len(gas.pipes)]
        reached[ends] = True
