"""Where fully rough friction is far from what the case's flows would meet.

The flows are estimated without the plant, whose kernels take a minute to compile: steady, at peak demand, and with
links that cost no pressure. That is exact in a tree.
"""

from collections.abc import Iterator
from math import pi

import numpy as np
from scipy.cluster.hierarchy import DisjointSet
from scipy.sparse import coo_array, diags_array
from scipy.sparse.linalg import spsolve

from hcng_base.arrays import Floats, field
from hcng_base.friction import friction_at, fully_rough_friction
from hcng_base.wording import listed
from scenarios.schema.case import Case
from scenarios.schema.components import VISCOSITIES
from scenarios.schema.gas import Gas
from scenarios.schema.pressure_levels import pressure_levels_bar, pressure_tolerances_bar

_FAR_OFF = 0.1
_TELLING_SHARE = 0.1  # of the largest drop; a pipe that is nearly at rest is always laminar, and it does not matter
_AIR_J_KG_K = 287.1
_ROUNDS = 12


def friction_cautions(case: Case) -> Iterator[str]:
    """At most one, which names the pipes."""
    if shares := misjudged_pipes(case):
        worst = next(iter(shares))
        yield (
            f"gas.friction_model: at peak demand, fully rough friction is over {_FAR_OFF:.0%} off in "
            f"{listed(map(repr, shares))}; in {worst!r} it gives about {shares[worst]:.0%} of the true pressure drop. "
            'Set friction_model = "colebrook"'
        )


def misjudged_pipes(case: Case) -> dict[str, float]:
    """Fully rough friction over the true one, for the pipes where that is far from 1 and tells; the worst first."""
    gas = case.gas
    if gas.friction_model != "rough" or all(pipe.friction for pipe in gas.pipes):
        return {}
    flow_kg_s = peak_flows_kg_s(case)
    true = [
        pipe.friction or friction_at(max(reynolds, 1.0), pipe.relative_roughness)
        for pipe, reynolds in zip(gas.pipes, reynolds_numbers(gas, flow_kg_s), strict=True)
    ]
    share = _rough_friction(gas) / true
    levels_bar, tolerances_bar = pressure_levels_bar(gas), pressure_tolerances_bar(case)
    tolerance_pa2 = [2e10 * max(levels_bar[pipe.end], 1) * max(tolerances_bar[pipe.end], 1e-4) for pipe in gas.pipes]
    drop = _resistance(gas) * flow_kg_s**2 / share / tolerance_pa2  # in tolerances
    tells = drop > np.clip(_TELLING_SHARE * drop.max(), 1e-6, 1)
    error = np.abs(share - 1) * tells
    return {gas.pipes[row].name: float(share[row]) for row in np.argsort(-error) if error[row] > _FAR_OFF}


def reynolds_numbers(gas: Gas, flow_kg_s: Floats) -> Floats:
    """Re = 4 |m| / (π D μ) in each pipe, with methane's viscosity unless the case gives one."""
    viscosity_pa_s = 1e-6 * (gas.viscosity_upa_s or VISCOSITIES["methane"][0])
    return 4e3 * np.abs(flow_kg_s) / (pi * field(gas.pipes, "diameter_mm") * viscosity_pa_s)


def peak_flows_kg_s(case: Case) -> Floats:
    """Each pipe's flow, from p_from² - p_to² = R m |m|, solved as a linear network whose conductances follow m."""
    gas = case.gas
    rows = _junction_rows(gas)
    count = max(rows.values()) + 1
    ends = [rows[pipe.start] for pipe in gas.pipes] + [rows[pipe.end] for pipe in gas.pipes]
    pipes = np.arange(len(gas.pipes))
    incidence = coo_array((np.repeat([1.0, -1.0], len(pipes)), (np.tile(pipes, 2), ends)), (len(pipes), count)).tocsc()
    fed_kg_s = np.zeros(count)
    for node, kg_s in _peak_feeds_kg_s(case):
        fed_kg_s[rows[node]] += kg_s
    held_bar = {rows[node.name]: node.initial_bar for node in gas.nodes if node.initial_bar}
    held_bar |= {rows[source.node]: max(source.pressure_bar.value) for source in gas.sources if source.pressure_bar}
    held_pa2 = np.zeros(count)
    if not (gas.compressors or gas.regulators):  # across those, held pressures cannot be compared
        held_pa2[list(held_bar)] = 1e10 * (np.square(list(held_bar.values())) - max(held_bar.values()) ** 2)
    free = np.setdiff1d(np.arange(count), list(held_bar))
    forced_pa2, at_free = incidence @ held_pa2, incidence[:, free]
    resistance = _resistance(gas)
    usual_kg_s = np.abs(fed_kg_s).sum() or 1.0
    size_kg_s = np.full(len(pipes), usual_kg_s)
    for done in range(_ROUNDS):
        conductance = 1 / (resistance * size_kg_s)
        matrix = at_free.T @ diags_array(conductance) @ at_free
        matrix += diags_array(1e-14 * matrix.diagonal() + 1e-30)  # for a part behind a shut valve
        free_pa2 = spsolve(matrix.tocsc(), fed_kg_s[free] - at_free.T @ (conductance * forced_pa2)) if len(free) else []
        flow_kg_s = conductance * (forced_pa2 + at_free @ np.atleast_1d(free_pa2))
        found_kg_s = np.maximum(np.abs(flow_kg_s), 1e-4 * usual_kg_s)
        size_kg_s = np.sqrt(size_kg_s * found_kg_s) if done else found_kg_s
    return flow_kg_s


def _junction_rows(gas: Gas) -> dict[str, int]:
    """A row for each node, shared by those that links join."""
    joined = DisjointSet(node.name for node in gas.nodes)
    opening = [valve for valve in gas.valves if max(valve.open.value) >= 0.5]
    for link in [*gas.compressors, *gas.regulators, *gas.resistors, *opening]:
        joined.merge(link.start, link.end)
    rows: dict[str, int] = {}
    return {node.name: rows.setdefault(joined[node.name], len(rows)) for node in gas.nodes}


def _peak_feeds_kg_s(case: Case) -> Iterator[tuple[str, float]]:
    """Nodes and what enters there, with every source, load and gas-fired unit at its most."""
    gas = case.gas
    yield from ((source.node, max(source.flow_kg_s.value)) for source in gas.sources if source.flow_kg_s)
    yield from ((load.node, -max(load.flow_kg_s.value)) for load in gas.loads if load.flow_kg_s)
    yield from ((load.node, -max(load.power_mw.value) / gas.hhv_mj_kg) for load in gas.loads if load.power_mw)
    for unit in case.units:
        if unit.gas_node and unit.efficiency:
            yield unit.gas_node, -unit.p_max_mw / unit.efficiency / gas.hhv_mj_kg


def _rough_friction(gas: Gas) -> Floats:
    return np.array([p.friction or fully_rough_friction(p.diameter_mm, p.roughness_mm or np.nan) for p in gas.pipes])


def _resistance(gas: Gas) -> Floats:
    """R = f L R_gas T / (D A²) of each pipe, in Pa² per (kg/s)², for an ideal gas."""
    diameter_m = field(gas.pipes, "diameter_mm") / 1e3
    rt_j_kg = _AIR_J_KG_K / gas.relative_density * gas.temperature_k
    return _rough_friction(gas) * 1e3 * field(gas.pipes, "length_km") * rt_j_kg / (pi**2 / 16 * diameter_m**5)
