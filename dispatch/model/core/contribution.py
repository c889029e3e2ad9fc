"""What a kind of device hands to the rest of the model."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from dispatch.model.core.algebra import Expression
from dispatch.model.core.day import Control


class Feed(NamedTuple):
    """Power into buses, or gas energy out of gas nodes: a row for each name in `at`."""

    at: list[str]
    mw: Control
    mvar: Control | None = None


class Contribution(NamedTuple):
    """What one kind of device brings to the day, beyond the variables, limits and costs that it adds itself."""

    controls: Mapping[str, Control] = {}  # by the name of the plant's group of set-points
    buses: Sequence[Feed] = ()  # power fed into the grid
    nodes: Sequence[Feed] = ()  # gas drawn from the network
    error_shares: Sequence[Expression] = ()  # MW drawn more, or made less, for each MW of error
    expected: Mapping[str, Expression] = {}  # for `Plan.expected`: by channel, one row over all knots on the forecast


def merged(*contributions: Contribution) -> Contribution:
    """Several kinds' contributions as one, in the order given."""
    return Contribution(
        controls={group: control for each in contributions for group, control in each.controls.items()},
        buses=[feed for each in contributions for feed in each.buses],
        nodes=[feed for each in contributions for feed in each.nodes],
        error_shares=[share for each in contributions for share in each.error_shares],
        expected={channel: row for each in contributions for channel, row in each.expected.items()},
    )
