"""The grid at the knots of one path that share a switching state: what AC and DC power flow both start from."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from dispatch.model.core.algebra import Expression
from dispatch.model.core.contribution import Feed
from dispatch.model.core.day import Day, Path
from dispatch.model.core.program import Program, Shown, channels
from dispatch.model.grid.topology import bus_rows
from hcng_base.arrays import Ints
from plant_models.grid.reference import GridModel

ANGLE = "angle"  # how the names of those variables begin


class Snapshots:
    """The voltage angles and the demand, with a row for each node and a column for each of `path.knots`."""

    def __init__(self, program: Program, day: Day, model: GridModel, path: Path, label: str) -> None:
        assert day.case.grid
        self.program = program
        self.day = day
        self.model = model
        self.path = path
        self.label = label  # ends the name of each of its variables
        self.shape = (model.size, len(path.knots))
        self.load_scale = day.at_knots([day.case.grid.load_scale])[:, path.knots]
        self.demand_mva = model.load_mva[:, None] * self.load_scale + model.fixed_mva[:, None]  # at 1 pu
        self.scale_mw = float(np.clip(np.abs(self.demand_mva).max(), 0.01, model.base_mva))

        slack = np.zeros(self.shape, bool)
        slack[model.slack_nodes] = True
        rest_rad = model.dc_angles_rad(np.zeros(self.shape))
        low = np.where(slack, rest_rad, -np.inf)
        high = np.where(slack, rest_rad, np.inf)
        self.angle_rad = program.variable(f"{ANGLE} {label}", self.shape, scale=1, start=rest_rad, low=low, high=high)

    def limit(self, names: list[str], values: Expression, **bounds: Any) -> None:
        """`Program.limit`, at these knots of this path."""
        self.program.limit(names, values, knots=self.path.knots, path=self.path.name, **bounds)

    def show_flows(self, sent_mw: Expression) -> None:
        """Have the plan's report show the power that enters each branch at its first end."""
        names = channels("branch", self.day.case.network.branches, "power_mw")
        self.program.shown.append(Shown(names, self.path.knots, self.path.name, sent_mw))

    def balance(self, surplus_mw: Expression) -> None:
        """Require that nothing is left over at any node."""
        buses = (f"bus/{bus}" for bus in self.day.case.network.buses)
        rows = dict(zip(buses, self.model.bus_node.tolist(), strict=True))
        self.program.require_balance(surplus_mw, scale=self.scale_mw, rows=rows, knots=self.path.knots)

    def nodes(self, buses: Sequence[str]) -> Ints:
        """The node of each named bus, or -1 if it is not energised."""
        return self.model.bus_node[bus_rows(self.day, buses)]

    @property
    def site_nodes(self) -> Ints:
        """The node of each renewable site."""
        return self.nodes([site.bus for site in self.day.case.renewables])

    def at_nodes(self, by_bus: Expression) -> Expression:
        """From a row for each bus over the whole day, to a row for each node at these knots."""
        return by_bus[:, self.path.knots].at(self.model.bus_node, self.model.size)

    def fed(self, feeds: Sequence[Feed], quantity: Literal["mw", "mvar"]) -> Expression | float:
        """What the feeds put into each node."""
        total: Expression | float = 0.0
        for feed in feeds:
            if control := getattr(feed, quantity):
                total += control.on(self.path)[:, self.path.knots].at(self.nodes(feed.at), self.model.size)
        return total
