"""The transient gas network: starting it, and stepping it."""

from collections import deque
from collections.abc import Iterable

import numpy as np

from hcng_base.arrays import Flags, Floats, Records, records
from plant_models.channels import Block, names
from plant_models.compiled import bind
from plant_models.gas import stepping
from plant_models.gas.mesh import NORMAL, OUTLET_BAR, RATIO, SLUG_ROOM, build_mesh
from plant_models.gas.properties import H2, PA_PER_BAR, carried_gas, gas_names
from plant_models.gas.transport import refresh_cells, refresh_nodes
from scenarios.checks.references import parts
from scenarios.schema.case import Case
from scenarios.schema.declaration import Kind
from scenarios.schema.devices.links import COMPRESSOR, REGULATOR, RESISTOR, VALVE
from scenarios.schema.devices.loads import LOAD
from scenarios.schema.devices.sources import SOURCE
from scenarios.schema.gas import NODE, PIPE

_GROWING_STEPS_S = [10.0 * 2**k for k in range(22)]
_FLUSH_S, _FREE_FLUSHES, _MOST_FLUSHES = 1e8, 150, 300


class GasNetwork:
    """Write the `setting` of the mesh's feeds, draws and links, call a `start_` method once, then `step`."""

    def __init__(self, case: Case) -> None:
        gas = carried_gas(case)
        self.mesh = mesh = build_mesh(case)
        self.out = out = stepping.Readings(
            nodes=records(len(mesh.nodes), NODE.quantities),
            pipes=records(len(mesh.pipes), PIPE.quantities),
            links=records(len(mesh.links), "flow_kg_s"),
            compressors=records(len(gas.compressors), COMPRESSOR.quantities),
            feeds=records(len(mesh.feeds), SOURCE.quantities),
            draws=records(len(mesh.draws), LOAD.quantities),
            gases=records(len(mesh.gases), "supplied_kg withdrawn_kg linepack_kg"),
        )
        ends = np.cumsum([len(gas.compressors), len(gas.regulators), len(gas.valves)])
        _, regulators, valves, resistors = np.split(out.links, ends)
        self.readings: dict[Kind, Records] = {
            NODE: out.nodes,
            PIPE: out.pipes,
            COMPRESSOR: out.compressors,
            REGULATOR: regulators,
            VALVE: valves,
            RESISTOR: resistors,
            SOURCE: out.feeds[: len(gas.sources)],
            LOAD: out.draws[: len(gas.loads)],
        }
        self.blocks = [Block(kind.name, names(kind.elements(case)), values) for kind, values in self.readings.items()]
        self.blocks.append(Block("gas", gas_names(gas) if gas.nodes else [], out.gases))
        owners = {"node": names(gas.nodes), "pipe": names(gas.pipes), "gas": gas_names(gas)}
        self.state_elements = {
            name: owners[kind] for name in self.state() if (kind := name.partition("/")[0]) in owners
        }

        self._compressors, _, self._valves, _ = np.split(mesh.links, ends)
        self._running = self._compressors.copy()
        anchors = sum(bool(node.initial_bar) for node in gas.nodes)
        self._anchors = mesh.feeds[len(mesh.feeds) - anchors :]
        self._sources = mesh.feeds[: len(gas.sources)]
        self._advance = bind(stepping.advance, mesh, out)
        self._step_s = float(case.time.step_s)

    def state(self) -> dict[str, np.ndarray]:
        """Views of all that a step changes and the next one reads. `pipe/cell_count` only tells whose each cell is."""
        nodes, pipes, cells, links = self.mesh.nodes, self.mesh.pipes, self.mesh.cells, self.mesh.links
        return {
            "node/pressure_pa": nodes["p_old"],
            "node/mole_fractions": self.mesh.node_mix,
            "pipe/cell_count": pipes["last"] - pipes["first"],
            "pipe/slug_mol": pipes["slug_mol"],
            "pipe/first_slug": pipes["low"],
            "pipe/last_slug": pipes["high"],
            "cell/pressure_pa": cells["p_old"],
            "cell/amount_mol": cells["mol"],
            "cell/flow_mol_s": cells["q_old"],
            "cell/mole_fractions": self.mesh.cell_mix,
            "slug/mole_fractions": self.mesh.slugs,
            "link/flow_mol_s": links["q_old"],
            "gas/supplied_kg": self.out.gases["supplied_kg"],
            "gas/withdrawn_kg": self.out.gases["withdrawn_kg"],
            **{f"solver/node_{key}": nodes[key] for key in ("zone_old", "kg_mol", "j_mol", "z")},
            **{f"solver/cell_{key}": cells[key] for key in ("kg_mol", "z0", "z1")},
            "solver/link_direction_old": links["direction_old"],
        }

    def step(self, step_s: float) -> bool:
        """Returns whether the step converged."""
        return self._advance(step_s, True)

    def switch_links(self, valve_open: Flags, compressor_on: Flags) -> None:
        """A tripped compressor lets gas pass unboosted. One whose ends are joined by open valves idles."""
        links = self.mesh.links
        if len(links):
            self._valves["shut"] = ~valve_open
            for key, tripped in (("ratio_min", 1), ("ratio_max", 1), ("fuel_fraction", 0)):
                self._compressors[key] = np.where(compressor_on, self._running[key], tripped)
            joined = self._valves[valve_open]
            part = parts(len(self.mesh.nodes), zip(joined["start"], joined["end"], strict=True))
            links["shut"] = np.where(links["one_way"], part[links["start"]] == part[links["end"]], links["shut"])

    def start_steady(self) -> bool:
        """Settle at the present settings, by implicit steps of growing length. Returns whether it did."""
        mesh = self.mesh
        mix = self._supplied_mix()
        self._anchors["hvf"] = mix[H2]
        self._anchors["shut"] = 0
        self._fill(self._guess_pressures_pa(), np.tile(mix, (len(mesh.nodes), 1)), np.tile(mix, (len(mesh.pipes), 1)))
        for dt_s in _GROWING_STEPS_S:
            self._advance(dt_s, False)
        settled = self._settle()
        self._begin(self._pipe_mixes())
        return settled

    def _settle(self) -> bool:
        """Take steps so long that each flushes every pipe, until nothing changes.

        On a hilly loop a pipe's blend steers its own flow by its weight, so full flushes can swing for ever. A pipe
        whose blend turns back therefore takes a smaller share of its next change. If even that finds no rest, the
        pipes' blends are frozen by degrees, and the flows settle for those.
        """
        mesh, mixes = self.mesh, self._pipe_mixes()
        share, last_change = np.ones(len(mixes)), np.zeros_like(mixes)
        for flush in range(_MOST_FLUSHES):
            before_pa, before_mix = mesh.nodes["p"].copy(), mesh.node_mix.copy()
            converged = self._advance(_FLUSH_S, False)
            change = self._pipe_mixes() - mixes
            share *= np.where((change * last_change).sum(axis=1) < 0, 0.5, 1.2)
            share = np.minimum(share, 0.85 ** max(flush - _FREE_FLUSHES, 0))
            mixes, last_change = mixes + share[:, None] * change, change
            self._lay_slugs(mixes)
            moved = np.abs(np.append(mesh.nodes["p"] / before_pa - 1, mesh.node_mix - before_mix)).max(initial=0)
            if converged and moved < 1e-9:
                break
        return bool(converged and moved < 1e-5)

    def start_from(self, pressure_bar: Floats, node_mix: Floats, pipe_mix: Iterable[Floats]) -> bool:
        """Start from nodal pressures and compositions. One step, not counted, finds the flows that go with them."""
        self._anchors["shut"] = 1
        self._fill(pressure_bar * PA_PER_BAR, node_mix, pipe_mix)
        converged = self._advance(self._step_s, False)
        self._begin(pipe_mix)
        return converged

    def _begin(self, pipe_mix: Iterable[Floats]) -> None:
        self._anchors["shut"] = 1
        self._lay_slugs(pipe_mix)
        self.out.gases[:] = 0
        stepping.read_state(self.mesh, self.out)

    def _pipe_mixes(self) -> Floats:
        mesh, mixes = self.mesh, np.zeros((len(self.mesh.pipes), len(self.mesh.gases)))
        for k, pipe in enumerate(mesh.pipes):
            inside = slice(pipe["first"], pipe["last"])
            mixes[k] = mesh.cells["mol"][inside] @ mesh.cell_mix[inside]
        return mixes / mixes.sum(axis=1, keepdims=True)

    def _supplied_mix(self) -> Floats:
        """The sources' mean gas: what is found at the start wherever nothing flows."""
        mix = np.zeros(len(self.mesh.gases))
        mix[H2] = self._sources["hvf"].sum()
        np.add.at(mix, self._sources["gas"], 1 - self._sources["hvf"])
        return mix / max(len(self._sources), 1)

    def _guess_pressures_pa(self) -> Floats:
        """Spread the held pressures through the network as if nothing flowed."""
        mesh = self.mesh
        onward: list[list[tuple[int, float, float]]] = [[] for _ in mesh.nodes]  # neighbour, ratio, pressure held
        for pipe in mesh.pipes:
            onward[pipe["start"]].append((pipe["end"], 1, 0))
            onward[pipe["end"]].append((pipe["start"], 1, 0))
        for link in mesh.links:
            ratio = link["setting"] if link["mode"] == RATIO and not link["shut"] else 1
            onward[link["start"]].append((link["end"], ratio, link["setting"] * (link["mode"] == OUTLET_BAR)))
            onward[link["end"]].append((link["start"], 1 / ratio, 0))
        bar = {feed["node"]: feed["setting"] for feed in mesh.feeds if feed["holds_pressure"]}
        queue = deque(bar)
        while queue:
            node = queue.popleft()
            for other, ratio, held_bar in onward[node]:
                if other not in bar:
                    bar[other] = held_bar or bar[node] * ratio
                    queue.append(other)
        return np.array([bar[n] for n in range(len(mesh.nodes))]) * PA_PER_BAR

    def _fill(self, node_pa: Floats, node_mix: Floats, pipe_mix: Iterable[Floats]) -> None:
        mesh, cells = self.mesh, self.mesh.cells
        mesh.nodes["p"] = mesh.nodes["p_old"] = node_pa
        mesh.nodes["zone_old"], mesh.links["direction_old"] = NORMAL, 1
        mesh.node_mix[:] = node_mix
        refresh_nodes(mesh, mesh.node_mix)
        cell_m3 = np.zeros(len(cells))
        for pipe in mesh.pipes:
            inside, count = slice(pipe["first"], pipe["last"] + 1), pipe["last"] - pipe["first"]
            squares = node_pa[[pipe["start"], pipe["end"]]] ** 2
            cells["p"][inside] = np.sqrt(np.interp(np.arange(count + 1) + 0.5, [0, count], squares))
            cell_m3[inside] = pipe["cell_m3"]
        cells["p_old"], cells["z0"], cells["z1"] = cells["p"], 1, 0
        for _ in range(2):  # the first pass finds Z
            cells["mol"] = cell_m3 * cells["p"] / ((cells["z0"] + cells["z1"] * cells["p"]) * mesh.rt_j_mol)
            self._lay_slugs(pipe_mix)

    def _lay_slugs(self, pipe_mix: Iterable[Floats]) -> None:
        mesh = self.mesh
        for pipe, mix in zip(mesh.pipes, pipe_mix, strict=True):
            pipe["low"], pipe["high"] = 0, pipe["room"] // SLUG_ROOM
            pipe["slug_mol"] = mesh.cells["mol"][pipe["first"] : pipe["last"]].sum() / pipe["high"]
            rows, along = np.atleast_2d(mix)[::-1], np.minimum(np.arange(pipe["room"]) / pipe["high"], 1 - 1e-9)
            mesh.slugs[pipe["ring"] : pipe["ring"] + pipe["room"]] = rows[(along * len(rows)).astype(int)]
        refresh_cells(mesh)
