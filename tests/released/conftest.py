"""The limits that have been corrected on purpose since the release. Nothing else about them may differ."""

import pytest

from monitoring.frames import LOWER, UPPER, Limit
from plant_models.channels import Channel

SHORTFALL = Limit("unserved", Channel("system", "plant", "shortfall_mw"), UPPER, 0.0, 0.001)


def corrected(limit):
    """A balancing unit's range is on what was asked of it."""
    if (limit.kind, limit.channel.kind, limit.channel.quantity) == ("unit", "unit", "power_mw"):
        relief = limit.channel._replace(quantity="min_relief_mw") if limit.side == LOWER else None
        return limit._replace(channel=limit.channel._replace(quantity="asked_mw"), reach=relief)
    return limit


@pytest.fixture
def assert_extends():
    """Checks that a run's `info` has the released channels in their places, and the released limits as corrected."""

    def check(info, released):
        assert info.channels.names[: len(released.channels)] == released.channels.names
        assert [limit for limit in info.limits if limit != SHORTFALL] == list(map(corrected, released.limits))
        assert (SHORTFALL in info.limits) == ("system/grid/load_mw" in released.channels.places)

    return check
