"""The working range of each reading and set-point. It follows from the case alone, whatever the plan."""

from collections import defaultdict
from collections.abc import Iterator
from math import inf, isfinite

from monitoring.frames import UPPER
from monitoring.limits.of_case import case_limits
from plant_models.channels import Channel, Channels
from plant_models.inputs import Input, condition_layout, setpoint_layout
from scenarios.schema.case import Case
from scenarios.schema.declaration import Setpoint, Span, has
from scenarios.schema.registry import KINDS


def case_ranges(case: Case) -> dict[str, Span]:
    """By name, the narrowest range that the limits, the set-points' spans and the stores' sizes give.

    With no upper end, it reaches to the highest value that the case gives, as for a demand, or else to twice the lower
    end. With no lower end, it starts at zero. A name that is left without any width is left out.
    """
    setpoints = setpoint_layout(case).inputs
    spans: dict[str, Span] = defaultdict(lambda: (-inf, inf))
    for name, (low, high) in _declared_spans(case, setpoints):
        spans[name] = max(spans[name][0], low), min(spans[name][1], high)
    inputs = [*setpoints, *condition_layout(case).inputs]
    highest = {_shown_by(entry): max(entry.profile.value) for entry in inputs if entry.profile}

    ranges = {}
    for name in [*spans, *highest]:
        low, high = spans[name]
        low = low if isfinite(low) else 0.0
        high = high if isfinite(high) else max(highest.get(name, 0.0), 2 * low)
        if low < high:
            ranges[name] = low, high
    return ranges | {entry.channel.name: ranges[_shown_by(entry)] for entry in setpoints if _shown_by(entry) in ranges}


def _declared_spans(case: Case, setpoints: list[Input]) -> Iterator[tuple[str, Span]]:
    for limit in case_limits(case, Channels([])):  # without a plan's channels, so without its reserves
        yield limit.channel.name, (-inf, limit.bound) if limit.side == UPPER else (limit.bound, inf)
    for entry in setpoints:
        yield _shown_by(entry), entry.declared.span(entry.element)
    for kind in KINDS:
        for store in kind.stores:
            for element in kind.elements(case):
                if has(element, store.only_with):
                    yield Channel(kind.name, element.name, store.level).name, store.span(element)


def _shown_by(entry: Input) -> str:
    """The channel that an input acts on, as a bus's voltage for a unit's."""
    shown_by = entry.declared.shown_by if isinstance(entry.declared, Setpoint) else None
    return shown_by(entry.element) if shown_by else entry.channel.name
