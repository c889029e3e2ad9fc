"""A gas network as the kernels see it: flat tables in SI units, with amounts in moles."""

from collections.abc import Mapping, Sized
from itertools import takewhile
from math import ceil, log2, pi
from typing import NamedTuple

import numpy as np

from hcng_base.arrays import Floats, Records, field, records
from hcng_base.atmosphere import atmosphere_bar
from hcng_base.friction import fully_rough_friction
from plant_models import sparse_lu
from plant_models.gas.compressibility import z_table
from plant_models.gas.properties import PA_PER_BAR, R_J_MOL_K, carried_gas, gas_names, supplied_gases
from scenarios.checks.targets import Targets
from scenarios.schema.case import Case
from scenarios.schema.components import NATURAL_GAS
from scenarios.schema.declaration import Kind
from scenarios.schema.devices.links import Compressor, Connection, Regulator, Resistor
from scenarios.schema.devices.loads import LOAD
from scenarios.schema.devices.sources import SOURCE
from scenarios.schema.gas import Gas, Pipe
from scenarios.schema.pressure_levels import outflow_pressures_bar
from scenarios.schema.registry import KINDS

# What a link's `setting` means.
RATIO, OUTLET_BAR, OPENING = 0, 1, 2
# A node's pressure zones. In the second, offtake is cut back as pressure falls; in the fourth, injection as it rises.
EMPTY, CURTAILING, NORMAL, THROTTLING, FULL = range(5)
HIGHEST_RATIO = 10.0
SLUG_ROOM = 4  # a pipe's ring has room for this many times the slugs that it starts with

_SOUND_M_S, _LONGEST_CELL_M = 400.0, 4000.0
_SLUGS_PER_CELL, _FEWEST_SLUGS = 8, 32


class Mesh(NamedTuple):
    """Geometry, state and scratch space. Fields that end in `_old` hold the last accepted step."""

    rt_j_mol: float
    gases: Records
    z_table: Floats
    nodes: Records
    pipes: Records
    cells: Records  # a pipe's cells, each with the face before it, then one entry for its last face
    links: Records  # compressors, regulators, valves and resistors
    feeds: Records  # sources, other devices, then anchors that hold `initial_bar` until the start
    draws: Records  # loads, other devices, then a leak at each node
    node_mix: Floats  # mole fractions, a row per node
    next_mix: Floats  # the same for the step being tried
    cell_mix: Floats
    slugs: Floats
    leaving_mol: Floats  # of each gas: row 2k at pipe k's `from` end and row 2k + 1 at its `to` end
    pattern: sparse_lu.Pattern
    matrix: Floats
    vector: Floats


def darcy_friction(pipe: Pipe) -> float:
    """As given, or from roughness by the law for fully rough flow."""
    return pipe.friction or fully_rough_friction(pipe.diameter_mm, pipe.roughness_mm or np.nan)


def area_m2(diameter_mm: Floats) -> Floats:
    return pi / 4 * (diameter_mm / 1e3) ** 2


def build_mesh(case: Case) -> Mesh:
    gas = carried_gas(case)
    connections = [*gas.pipes, *gas.links]
    from_rows = gas.node_index([connection.start for connection in connections])
    to_rows = gas.node_index([connection.end for connection in connections])
    ends = list(zip(from_rows, to_rows, strict=True))
    pattern, slots = sparse_lu.analyse(len(gas.nodes), ends)
    pipes, links = _pipes(gas, case.time.step_s), _links(gas)
    for record, (start, end) in zip([*pipes, *links], ends, strict=True):
        record["start"], record["end"] = start, end
        record["forward"], record["backward"] = slots[start, end], slots[end, start]
    cells, count = _cells(gas, pipes), len(gas_names(gas))
    return Mesh(
        rt_j_mol=R_J_MOL_K * gas.temperature_k,
        gases=supplied_gases(gas),
        z_table=z_table(gas),
        nodes=_nodes(gas),
        pipes=pipes,
        cells=cells,
        links=links,
        feeds=_feeds(case),
        draws=_draws(case),
        node_mix=np.zeros((len(gas.nodes), count)),
        next_mix=np.zeros((len(gas.nodes), count)),
        cell_mix=np.zeros((len(cells), count)),
        slugs=np.zeros((pipes["room"].sum(), count)),
        leaving_mol=np.zeros((2 * len(pipes), count)),
        pattern=pattern,
        matrix=np.zeros(len(slots)),
        vector=np.zeros(len(gas.nodes)),
    )


def held_pressures_bar(gas: Gas) -> list[float]:
    """Every pressure that the case holds somewhere at time 0."""
    held = [s.pressure_bar for s in gas.sources] + [c.outlet_bar for c in gas.compressors]
    held += [r.outlet_bar for r in gas.regulators]
    return [float(p.at(0)) for p in held if p] + [n.initial_bar for n in gas.nodes if n.initial_bar]


def _nodes(gas: Gas) -> Records:
    nodes = records(
        len(gas.nodes),
        "p p_old curtail_pa empty_pa feed_mol_s draw_mol_s fed drawn kg_mol j_mol z air_pa hole_m2 hole_mol_s_pa",
        "zone zone_old",
    )
    nodes["air_pa"] = [atmosphere_bar(node.elevation_m) * PA_PER_BAR for node in gas.nodes]
    held_bar = held_pressures_bar(gas) or [1.0]
    floor_bar = min(0.1 * max(held_bar), 0.5 * min(held_bar))
    default_bar = np.maximum([(node.p_min_bar or 0) / 2 or floor_bar for node in gas.nodes], outflow_pressures_bar(gas))
    given_bar = field(gas.nodes, "curtail_bar")
    nodes["curtail_pa"] = curtail_pa = np.where(given_bar > 0, given_bar, default_bar) * PA_PER_BAR
    nodes["empty_pa"] = np.maximum(curtail_pa / 2, np.where(curtail_pa > nodes["air_pa"], nodes["air_pa"], 0.0))
    return nodes


def _pipes(gas: Gas, step_s: int) -> Records:
    pipes = records(
        len(gas.pipes),
        "cell_m3 laminar_mol_s slug_mol low high through_mol "
        "diameter_m relative_roughness rough_friction",  # the roughness is zero where friction is constant
        "start end forward backward first last ring room",
    )
    cell_m = 1e3 * gas.cell_km if gas.cell_km else min(_LONGEST_CELL_M, _SOUND_M_S * step_s)
    length_m, area = 1e3 * field(gas.pipes, "length_km"), area_m2(field(gas.pipes, "diameter_mm"))
    counts = np.ceil(length_m / cell_m - 1e-9).astype(int)
    pipes["last"] = np.cumsum(counts + 1) - 1
    pipes["first"] = pipes["last"] - counts
    pipes["cell_m3"] = area * length_m / counts
    pipes["laminar_mol_s"] = 0.01 * area  # a millionth of a usual flow: keeps the pipe law's slope finite at rest
    pipes["diameter_m"] = field(gas.pipes, "diameter_mm") / 1e3
    pipes["relative_roughness"] = [pipe.relative_roughness * gas.follows_reynolds(pipe) for pipe in gas.pipes]
    pipes["rough_friction"] = [darcy_friction(pipe) for pipe in gas.pipes]
    pipes["room"] = [SLUG_ROOM * 2 ** ceil(log2(max(_FEWEST_SLUGS, _SLUGS_PER_CELL * n))) for n in counts]
    pipes["ring"] = np.cumsum(pipes["room"]) - pipes["room"]
    return pipes


def _cells(gas: Gas, pipes: Records) -> Records:
    cells = records(
        int((pipes["last"] - pipes["first"] + 1).sum()),
        "friction_m4 inertia_m rise_m "  # of the face: f L / (D A²), L / A, and the climb
        "p p_old mol q q_old kg_mol z0 z1 "  # Z = z0 + z1 p
        "drag lag lift reynolds_s_mol flow by_left by_right base by_start by_next change",  # see hydraulics
    )
    elevation_m = field(gas.nodes, "elevation_m")
    for pipe, record in zip(gas.pipes, pipes, strict=True):
        faces = cells[record["first"] : record["last"] + 1]
        share = np.full(len(faces), 1 / (len(faces) - 1))
        share[[0, -1]] /= 2  # the end faces reach from a node to the middle of a cell
        length_m, area = share * pipe.length_km * 1e3, area_m2(np.array(pipe.diameter_mm))
        faces["friction_m4"] = darcy_friction(pipe) * length_m / (pipe.diameter_mm / 1e3 * area**2)
        faces["inertia_m"] = gas.inertia * length_m / area
        faces["rise_m"] = share * (elevation_m[record["end"]] - elevation_m[record["start"]])
    return cells


def _links(gas: Gas) -> Records:
    links = records(
        len(gas.links),
        "setting ratio_min ratio_max drag_m4 loss_pa fuel_fraction efficiency work_max_w "
        "q q_old fuel target_pa low high zrt_j_mol reach drag flow by_left by_right",
        "start end forward backward mode one_way mean_density shut direction direction_old",
    )
    for link, record in zip(gas.links, links, strict=True):
        for key, value in link_constants(link).items():
            record[key] = value
    return links


def link_constants(link: Connection) -> dict[str, float]:
    """Every link aims at an outlet pressure between `ratio_min` and `ratio_max` times its inlet's, less its losses."""
    law = {"mode": OPENING, "setting": 1.0, "ratio_min": 1.0, "ratio_max": 1.0, "efficiency": np.inf}
    law |= {"work_max_w": np.inf}  # the isentropic power that it may use, which its shaft sets in each step
    if isinstance(link, Compressor):
        law |= {"mode": RATIO if link.ratio else OUTLET_BAR, "one_way": 1, "fuel_fraction": link.fuel_fraction}
        law |= {"ratio_min": link.ratio_min, "ratio_max": link.ratio_max or HIGHEST_RATIO}
        law |= {"efficiency": np.inf if link.bus else link.efficiency or np.inf}  # of burning gas
    elif isinstance(link, Regulator):
        law |= {"mode": OUTLET_BAR, "one_way": 1, "ratio_min": 0.0}
    elif isinstance(link, Resistor):
        law |= {"loss_pa": (link.loss_bar or 0) * PA_PER_BAR, "mean_density": link.drag_density == "mean"}
        law |= {"drag_m4": (link.drag or 0) / float(area_m2(np.array(link.diameter_mm or 1))) ** 2}
    return law


def _fed_gases(case: Case) -> dict[Kind, list[tuple[str, str]]]:
    """For each kind that feeds gas, sources first: the node and the gas of each of its feeds."""
    gases = gas_names(carried_gas(case))
    return {
        kind: [
            (getattr(element, kind.gas_node), gas)
            for element in kind.elements(case)
            for gas in kind.feeds_gas(element, gases)
        ]
        for kind in (SOURCE, *KINDS)
        if kind.feeds_gas and kind.gas_node
    }


def _drawn_nodes(case: Case) -> dict[Kind, list[str]]:
    """For each kind that draws gas, loads first: the node of each element that has one."""
    return {
        kind: [node for element in kind.elements(case) if (node := getattr(element, kind.gas_node))]
        for kind in (LOAD, *KINDS)
        if kind.draws_gas and kind.gas_node
    }


def _rows(entries: Mapping[Kind, Sized], kind: Kind) -> slice:
    first = sum(len(entries[other]) for other in takewhile(lambda other: other is not kind, entries))
    return slice(first, first + len(entries[kind]))


def feed_rows(case: Case, kind: Kind) -> slice:
    """Where a kind's feeds are in the mesh."""
    return _rows(_fed_gases(case), kind)


def draw_rows(case: Case, kind: Kind) -> slice:
    """Where a kind's draws are in the mesh."""
    return _rows(_drawn_nodes(case), kind)


def _feeds(case: Case) -> Records:
    """A feed's setting is in bar if it holds a pressure, and otherwise in kg/s."""
    gas, gases = case.gas, gas_names(carried_gas(case))
    anchors = [node for node in gas.nodes if node.initial_bar]
    fed = [feed for feeds in _fed_gases(case).values() for feed in feeds]
    first_anchor = len(fed)
    fed += [(node.name, NATURAL_GAS) for node in anchors]
    feeds = records(len(fed), "setting hvf q", "node gas holds_pressure shut")
    feeds["node"] = gas.node_index([node for node, _ in fed])
    feeds["gas"] = [gases.index(name) for _, name in fed]
    feeds["holds_pressure"][: len(gas.sources)] = field(gas.sources, "holds_pressure")
    feeds["holds_pressure"][first_anchor:] = 1
    feeds["setting"][first_anchor:] = field(anchors, "initial_bar")
    return feeds


def leak_nodes(case: Case) -> tuple[list[str], list[str]]:
    """Any node can leak. Those that the case's events name come first, and have a channel."""
    leaks = [event.target for event in case.events if event.kind == "leak"]
    targets = Targets.of_case(case) if leaks else None
    named = {name for target in leaks for name in targets.find("leak", target)} if targets else set()
    nodes = [node.name for node in case.gas.nodes]
    return [n for n in nodes if f"node/{n}" in named], [n for n in nodes if f"node/{n}" not in named]


def _draws(case: Case) -> Records:
    """A draw's setting is in MW if it is `by_energy`, and otherwise in kg/s. A leak may have a hole besides."""
    nodes = [node for nodes in _drawn_nodes(case).values() for node in nodes]
    named, others = leak_nodes(case)
    draws = records(len(nodes) + len(named) + len(others), "setting q hole_m2", "node by_energy")
    draws["node"] = case.gas.node_index(nodes + named + others)
    draws["by_energy"][: len(nodes)] = 1
    draws["by_energy"][: len(case.gas.loads)] = [load.power_mw is not None for load in case.gas.loads]
    return draws
