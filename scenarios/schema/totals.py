"""The totals of the whole plant."""

from collections.abc import Iterator, Sequence
from typing import Any

from scenarios.schema.declaration import Bound, Kind, Named, Reading


def _limits(plants: Sequence[Named], case: Any) -> Iterator[Bound]:
    if case.grid:
        yield Bound("unserved", "plant", "shortfall_mw", None, 0)
    if any(unit.gas_node for unit in case.units):  # their fuel has no channel of its own
        yield Bound("unserved", "plant", "unserved_gas_mw", None, 0)


TOTALS = Kind(
    name="system",
    select=lambda case: [Named("plant")],
    readings=(
        Reading("cost_per_h"),
        Reading("shortfall_mw"),
        Reading("unserved_gas_mw"),
        Reading("grid_failed"),
        Reading("gas_failed"),
    ),
    limits=_limits,
)
KINDS = (TOTALS,)
