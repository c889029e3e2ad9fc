"""The gas network's variables on one path of the error. Amounts are in moles, and pressures in bar."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from dispatch.model.core.algebra import Expression
from dispatch.model.core.contribution import Feed
from dispatch.model.core.day import Control, Day, Path
from dispatch.model.core.program import Program, Shown, column
from dispatch.model.devices.gas_stores import StoreSchedule
from dispatch.model.devices.links import Drives
from dispatch.model.devices.sources import usual_gas_mw
from dispatch.model.gas.blend import Blend, Gases
from plant_models.gas.mesh import area_m2
from plant_models.gas.properties import PA_PER_BAR, R_J_MOL_K

FLOW_ROUNDING = 0.01  # of a pipe's usual flow: how near to rest q |q| and the upwind switch are smoothed
_USUAL_M_S = 5.0


class GasControls(NamedTuple):
    """The decisions that act on the gas network."""

    units: Control
    inject: Control
    sources: Control
    links: Control
    dose: Control
    stores: StoreSchedule | None
    shed_share: Expression | None
    draws: Sequence[Feed]  # by the other devices
    drives: Drives | None


class GasPath:
    """Pressures, flows, line pack and blends, with a column for each of `path.knots`. `network.py` adds their laws.

    An edge of the band is given the `nominal` path, whose state it shares until its own first knot.
    """

    def __init__(
        self,
        program: Program,
        day: Day,
        gases: Gases,
        path: Path,
        controls: GasControls,
        nominal: "GasPath | None" = None,
    ) -> None:
        self.program = program
        self.day = day
        self.gas = day.case.gas
        self.gases = gases
        self.path = path
        self.controls = controls
        self._nominal = nominal
        self.edges: list[GasPath] = []  # of the nominal path
        gas = self.gas

        self.unit_mw = self.setpoint(controls.units)
        self.inject_kg_s = self.setpoint(controls.inject)
        self.source_setting = self.setpoint(controls.sources)
        self.link_setting = self.setpoint(controls.links)
        self.dose_kg_s = self.setpoint(controls.dose)

        # If the case fixes every supply, these nodes start the day at their `initial_bar`.
        fixed = not any(source.holds_pressure or source.flow_max_kg_s is not None for source in gas.sources)
        self.anchors = [row for row, node in enumerate(gas.nodes) if node.initial_bar and fixed]
        connections = [*gas.pipes, *gas.links]
        self.starts = np.array(gas.node_index([c.start for c in connections]), int)
        self.ends = np.array(gas.node_index([c.end for c in connections]), int)
        self.rt_j_mol = R_J_MOL_K * gas.temperature_k
        self.area_m2 = area_m2(column(gas.pipes, "diameter_mm"))
        self.mol_per_bar = self.area_m2 * column(gas.pipes, "length_km") * 1e3 * PA_PER_BAR / self.rt_j_mol  # at Z = 1

        # The usual sizes of the network's flow, and of each pipe's flow and contents
        usual_bar = gases.usual_bar
        self.usual_mol_s = usual_gas_mw(day) * 1e6 / gases.natural["j_mol"] or 1.0
        capacity_mol_s = self.area_m2 * _USUAL_M_S * usual_bar * PA_PER_BAR / self.rt_j_mol
        self.pipe_mol_s = np.minimum(capacity_mol_s, self.usual_mol_s)
        self.usual_mol = self.mol_per_bar * usual_bar

        nodes, pipes, links = len(gas.nodes), len(gas.pipes), len(gas.links)
        self.pressure_bar = self.variable("pressure", nodes, scale=usual_bar, start=usual_bar, low=0.01 * usual_bar)
        self.inflow_mol_s = self.variable("inflow", pipes, scale=self.pipe_mol_s, start=0.3 * self.pipe_mol_s)
        self.outflow_mol_s = self.variable("outflow", pipes, scale=self.pipe_mol_s, start=0.3 * self.pipe_mol_s)
        self.link_mol_s = self.variable("link flow", links, scale=self.usual_mol_s, start=0.1 * self.usual_mol_s)
        self.flow_mol_s = (self.inflow_mol_s + self.outflow_mol_s) / 2
        self.valve_closure = Expression.of(np.zeros((0, len(path.knots))))  # of each check valve: above 0 if it is shut
        self._add_blends()
        self.linepack_mol = self.variable("line pack", pipes, scale=self.usual_mol, start=self.usual_mol)
        if gas.stores:
            self._add_store_blend()

    def variable(self, name: str, rows: int, **details: Any) -> Expression:
        """`Program.variable`, at this path's knots."""
        return self.program.variable(f"{name} {self.path.name}", (rows, len(self.path.knots)), **details)

    def limit(self, names: list[str], values: Expression, **bounds: Any) -> None:
        """`Program.limit`, at this path's knots."""
        self.program.limit(names, values, knots=self.path.knots, path=self.path.name, **bounds)

    def show(self, names: list[str], values: Expression) -> None:
        """Have the plan's report show these, at this path's knots."""
        self.program.shown.append(Shown(names, self.path.knots, self.path.name, values))

    def setpoint(self, control: Control) -> Expression:
        """What the policy commands at this path's knots."""
        return control.on(self.path)[:, self.path.knots]

    def all_day(self, name: Literal["node_blend", "store_blend"]) -> Blend:
        """A blend at every knot: the nominal one until this path begins."""
        own: Blend = getattr(self, name)
        if not self._nominal:
            return own
        return own.after(getattr(self._nominal, name)[:, : self.path.knots[0]])

    def _add_blends(self) -> None:
        """A composition for each node and each cell of a pipe, or one for the whole network."""
        nodes = len(self.gas.nodes)
        cells = self.day.cells
        places = nodes + cells.sum()
        as_one = self.day.settings.hvf_model == "network"  # the nodal scheme can undershoot zero a little
        rows = np.zeros(places, int) if as_one else np.arange(places)
        fractions = [
            self.variable(f"gas {g}", rows[-1] + 1, scale=0.2, low=-0.2, high=1.2, fraction=as_one)[rows]
            for g in self.gases.tracked
        ]
        everywhere = Blend(self.gases, fractions)
        self.node_blend = everywhere[:nodes]
        self.cell_blend = everywhere[nodes:]
        pipe = np.repeat(np.arange(len(cells)), cells)
        means = [(fraction / cells[pipe, None]).at(pipe, len(cells)) for fraction in self.cell_blend.fractions]
        self.pipe_blend = Blend(self.gases, means)

    def _add_store_blend(self) -> None:
        """A store begins the day with the main natural gas."""
        free = self.path.knots > 0
        fractions = [
            self.variable(f"stored gas {g}", len(self.gas.stores), scale=0.2, low=-0.2 * free, high=1.2 * free)
            for g in self.gases.tracked
        ]
        self.store_blend = Blend(self.gases, fractions)
