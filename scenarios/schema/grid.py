"""A grid's branches, switches and buses: a case's keys for them, and what they report."""

from collections.abc import Iterator, Sequence
from math import inf
from typing import Any, NamedTuple

import numpy as np

from hcng_base.arrays import Flags, Floats, Ints
from scenarios.schema.base import (
    NO_SHEDDING_MW,
    Element,
    Positive,
)
from scenarios.schema.declaration import (
    Bound,
    Condition,
    Kind,
    Look,
    Named,
    Reading,
    Setpoint,
    saturated,
)
from scenarios.schema.profile import (
    ONE,
    ZERO,
    Profile,
    VaryingFraction,
    sample,
)
from scenarios.schema.raw import Raw


class Branch(Element):
    """Changes to one of the network's lines or transformers."""

    rating_mva: Positive | None = None
    in_service: VaryingFraction = ONE
    switchable: bool = False

    @property
    def sets_state(self) -> bool:
        """Whether the entry says if the branch is in service. One that only gives a rating closes no tie."""
        return "in_service" in self.model_fields_set


class Switch(Element):
    """One of the network's switches between two buses, which gets a set-point."""

    closed: VaryingFraction


def branch_rows(case: Any, branches: Sequence[Any]) -> Ints:
    """Where each of these branches is among the grid's."""
    rows = {branch.name: row for row, branch in enumerate(case.network.branches)} if branches else {}
    return np.array([rows[branch.name] for branch in branches], int)


def branch_ratings_mva(case: Any) -> Floats:
    """The case's ratings, or else the network's own. NaN where there is none."""
    given = {branch.name: branch.rating_mva for branch in case.grid.branches}
    return np.array([given.get(branch.name) or branch.rating_mva for branch in case.network.branches])


def current_ratings(case: Any) -> dict[str, Any]:
    """The `CurrentRating` of each branch that is judged on its current, by name. A case's own rating is in MVA."""
    in_mva = {branch.name for branch in case.grid.branches if branch.rating_mva}
    return {b.name: b.current_rating for b in case.network.branches if b.current_rating and b.name not in in_mva}


def closable_ties(case: Any) -> frozenset[str]:
    """The branches that the file has open, and that the case or a controller may close."""
    listed = {branch.name for branch in case.grid.branches if branch.sets_state or branch.switchable}
    return frozenset(branch.name for branch in case.network.branches if branch.name in listed and not branch.closed)


def given_states(case: Any) -> dict[str, Profile]:
    """When each listed branch is on, by the case's own values. A switchable tie without any stays open."""
    ties = closable_ties(case)
    return {b.name: ZERO if b.name in ties and not b.sets_state else b.in_service for b in case.grid.branches}


def switching_states(case: Any, time_s: Floats) -> Flags:
    """What is on at each time, by the case's own values: a row for each branch, then for each of `grid.switches`."""
    given = given_states(case)
    profiles = [given.get(branch.name, ONE) for branch in case.network.branches]
    return sample([*profiles, *(switch.closed for switch in case.grid.switches)], time_s) >= 0.5


def voltage_limits_pu(case: Any) -> tuple[Floats, Floats]:
    """The case's limits, or else the network's own. NaN where there is none, and for buses out of service."""
    bus = case.network.net.bus

    def limit(given: float | None, column: str) -> Floats:
        values = given or (bus[column].to_numpy(float) if column in bus else np.nan)
        return np.where(bus.in_service, values, np.nan)

    return limit(case.grid.vm_min_pu, "min_vm_pu"), limit(case.grid.vm_max_pu, "max_vm_pu")


def _branches(case: Any) -> list[Branch]:
    """Every branch of the network, with the case's changes to it. Those of a switchable one go to its set-point."""
    if not case.grid:
        return []
    changed = {branch.name: branch for branch in case.grid.branches if not branch.switchable}
    return [changed.get(branch.name) or Branch.model_construct(name=branch.name) for branch in case.network.branches]


def _branch_limits(branches: Sequence[Branch], case: Any) -> Iterator[Bound]:
    by_current = current_ratings(case)
    for branch, rating_mva in zip(branches, branch_ratings_mva(case), strict=True):
        if branch.name not in by_current:
            yield Bound("branch", branch.name, "flow_mva", None, rating_mva, rating_mva)


def _bus_limits(buses: Sequence[Named], case: Any) -> Iterator[Bound]:
    for bus, low_pu, high_pu in zip(buses, *voltage_limits_pu(case), strict=True):
        yield Bound("voltage", bus.name, "vm_pu", low_pu, high_pu, tolerance=case.tolerances.voltage_pu)


def _sheddable_buses(grid: Raw, grid_file: Any) -> list[Raw]:
    """Those that draw power, if the case puts a price on shedding it."""
    allowed = grid.get("shed_per_mwh") and grid.get("shed_max_fraction", 1)
    return [{"name": bus} for bus in grid_file.load_mva] if allowed else []


def _shedding_limits(buses: Sequence[Named], case: Any) -> list[Bound]:
    return [Bound("unserved", bus.name, "shed_mw", None, 0, tolerance=NO_SHEDDING_MW) for bus in buses]


class _WholeGrid(NamedTuple):
    name: str
    load_scale: Profile


BRANCH = Kind(
    name="branch",
    select=_branches,
    unlisted=lambda grid, grid_file: [{"name": branch.name} for branch in grid_file.branches],
    readings=(Reading("power_mw", measured=True), Reading("flow_mva", measured=True)),
    limits=_branch_limits,
    outage="trip",
    look=Look("branch", main="flow_mva"),
)
BUS = Kind(
    name="bus",
    select=lambda case: [Named(bus) for bus in case.network.buses] if case.grid else [],
    unlisted=lambda grid, grid_file: [{"name": bus} for bus in grid_file.buses],
    readings=(Reading("vm_pu", measured=True), Reading("va_deg", measured=True)),
    limits=_bus_limits,
)
WHOLE_GRID = Kind(
    name="system",
    select=lambda case: [_WholeGrid("grid", case.grid.load_scale)] if case.grid else [],
    unlisted=lambda grid, grid_file: [{"name": "grid"}],
    readings=(Reading("load_mw", measured=True), Reading("losses_mw", measured=True), Reading("lost_load_mw")),
    conditions=(Condition("load_scale", group="load_scale", scaled_by="load_surge", shown_by="load_mw"),),
    limits=lambda grids, case: [Bound("unserved", "grid", "lost_load_mw", None, 0)],
)
SHEDDABLE_BUS = Kind(
    name="bus",
    select=lambda case: [Named(**row) for row in _sheddable_buses(vars(case.grid), case.network)] if case.grid else [],
    unlisted=_sheddable_buses,
    readings=(Reading("shed_mw"),),
    setpoints=(Setpoint("shed_mw", span=lambda bus: (0.0, inf), given=lambda bus: None, otherwise=saturated),),
    limits=_shedding_limits,
)
KINDS = (BRANCH, BUS, WHOLE_GRID, SHEDDABLE_BUS)
