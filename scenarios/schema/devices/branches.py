"""What some of the grid's branches have beyond a flow: a loading by current, and a switch that a controller works."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from scenarios.schema.declaration import Bound, Kind, Look, Named, Reading, Setpoint, saturated
from scenarios.schema.grid import BRANCH, Branch, current_ratings, given_states
from scenarios.schema.raw import Raw, rows_at


def _windings(case: Any) -> list[Named]:
    return [Named(branch.name) for branch in case.network.branches if branch.side] if case.grid else []


def _rated_by_current(case: Any) -> list[Named]:
    return [Named(name) for name in current_ratings(case)] if case.grid else []


def _rated_by_current_in_file(grid: Raw, grid_file: Any) -> list[Raw]:
    in_mva = [row.get("name") for row in rows_at(grid, "branches") if "rating_mva" in row]
    return [{"name": b.name} for b in grid_file.branches if b.current_rating and b.name not in in_mva]


def _loading_limits(branches: Sequence[Named], case: Any) -> Iterator[Bound]:
    for name, rating in current_ratings(case).items():
        yield Bound("branch", name, "loading_percent", None, rating.max_loading_percent, rating.max_loading_percent)


def _switchable(case: Any) -> list[Branch]:
    """Each with the `in_service` that its set-point follows."""
    listed: Iterable[Branch] = case.grid.branches if case.grid else ()
    switchable = [branch for branch in listed if branch.switchable]
    states = given_states(case) if switchable else {}
    return [branch.model_copy(update={"in_service": states[branch.name]}) for branch in switchable]


# A winding is a `BRANCH` in all but the place of its readings in a frame.
WINDING = Kind(name="branch", select=_windings, readings=BRANCH.readings, appended=True)
CURRENT_RATED_BRANCH = Kind(
    name="branch",
    select=_rated_by_current,
    unlisted=_rated_by_current_in_file,
    readings=(Reading("loading_percent", measured=True),),
    limits=_loading_limits,
    appended=True,
)
SWITCHABLE_BRANCH = Kind(
    name="branch",
    table="grid.branches",
    only_with="switchable",
    select=_switchable,
    readings=(Reading("closed", measured=True),),
    setpoints=(
        Setpoint(
            "closed", span=lambda _: (0.0, 1.0), moves="on_off", given=lambda it: it.in_service, otherwise=saturated
        ),
    ),
)
BUS_SWITCH = Kind(
    name="switch",
    table="grid.switches",
    readings=(Reading("closed", measured=True),),
    setpoints=(Setpoint("closed", span=lambda _: (0.0, 1.0), moves="on_off", otherwise=saturated),),
    look=Look("switch"),
)
KINDS = (WINDING, CURRENT_RATED_BRANCH, SWITCHABLE_BRANCH, BUS_SWITCH)
