"""The limits that a case sets, as bounds on channels. Each kind of element declares its own."""

from collections.abc import Iterator
from math import isfinite

from monitoring.frames import LOWER, UPPER, Limit
from plant_models.channels import Channel, Channels
from scenarios.schema.case import Case
from scenarios.schema.declaration import Bound, Kind, has
from scenarios.schema.registry import KINDS

_NEGLIGIBLE = 1e-3  # MW or kg/s: the tolerance where there is no rating to take a share of
_SOLVERS = [Bound("solver", "plant", flag, None, 0, tolerance=0.5) for flag in ("grid_failed", "gas_failed")]


def case_limits(case: Case, channels: Channels) -> list[Limit]:
    """All that a run with these channels is judged on."""
    bounds = [(kind.name, bound) for kind in KINDS for bound in kind.bounds(case)]
    bounds += [(kind.name, bound) for kind in KINDS for bound in _reserves(case, kind, channels)]
    bounds += [("system", bound) for bound in _SOLVERS]
    return [limit for kind, bound in bounds for limit in _sides(case, kind, bound)]


def _reserves(case: Case, kind: Kind, channels: Channels) -> Iterator[Bound]:
    """Under a plan, each command's departure from the schedule must lie within the reserve held for it."""
    for element in kind.elements(case) if kind.setpoints else ():
        for setpoint in kind.setpoints:
            reserve = setpoint.reserve
            if not (reserve and has(element, setpoint.only_with)):
                continue
            if Channel(kind.name, element.name, reserve.response).name in channels.places:
                held = Bound("reserve", element.name, reserve.response, 0, 0, reserve.rating(element))
                yield held._replace(low_reach=reserve.down, high_reach=reserve.up)


def _sides(case: Case, kind: str, bound: Bound) -> Iterator[Limit]:
    tolerance = bound.tolerance
    if tolerance is None:
        tolerance = case.tolerances.rating_fraction * abs(bound.rating) if bound.rating else _NEGLIGIBLE
    for side, end, reach in ((LOWER, bound.low, bound.low_reach), (UPPER, bound.high, bound.high_reach)):
        if end is not None and isfinite(end):
            channel = Channel(kind, bound.element, bound.quantity)
            moved_by = channel._replace(quantity=reach) if reach else None
            yield Limit(bound.kind, channel, side, float(end), float(tolerance), moved_by)
