"""The keys that all devices with a power set-point share."""

from typing import ClassVar

from scenarios.schema.base import (
    Amount,
    Element,
    Name,
    Positive,
)
from scenarios.schema.declaration import (
    Span,
)


class Flexible(Element):
    """A device that follows a power set-point and can hold reserve."""

    bus: Name
    p_min_mw: float = 0.0
    p_max_mw: float
    ramp_mw_min: Positive | None = None
    reserve_up_per_mwh: Amount = 0.0
    reserve_down_per_mwh: Amount = 0.0

    ordered: ClassVar[tuple[tuple[str, str], ...]] = (("p_min_mw", "p_max_mw"),)

    @property
    def falling_mw_min(self) -> float | None:
        """How fast its power may fall."""
        return self.ramp_mw_min


def power_span(device: Flexible) -> Span:
    """The range of its power set-point."""
    return device.p_min_mw, device.p_max_mw
