"""What drives the plant: set-points, which a controller chooses, and conditions, which nobody does."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from hcng_base.arrays import Floats
from plant_models.channels import Channel, Channels
from scenarios.schema.profile import Profile

Entry = tuple[Channel, Profile | None]


class Inputs(NamedTuple):
    """Views of the plant's set-point vector, then of its condition vector. Optional equipment is handed its own."""

    unit_mw: Floats
    unit_vm_pu: Floats
    curtail_mw: Floats
    station_mw: Floats
    inject_kg_s: Floats
    source_setting: Floats
    link_setting: Floats
    load_scale: Floats
    available_mw: Floats
    demand: Floats
    source_hvf: Floats
    price_per_mwh: Floats
    station_on: Floats
    source_on: Floats
    compressor_on: Floats
    unit_on: Floats
    branch_on: Floats


def given(kind: str, elements: Iterable[Any], *keys: str) -> list[Entry]:
    """For each element, whichever of the keys it has a value for."""
    chosen = [(e, next((key for key in keys if getattr(e, key) is not None), keys[0])) for e in elements]
    return [(Channel(kind, element.name, key), getattr(element, key)) for element, key in chosen]


def constant(kind: str, elements: Iterable[Any], quantity: str, profile: Profile | None) -> list[Entry]:
    return [(Channel(kind, element.name, quantity), profile) for element in elements]


class Layout:
    """The places in one vector, the case's own value for each, and the span of each group of places."""

    def __init__(self, groups: dict[str, list[Entry]]) -> None:
        self.channels = Channels(channel for entries in groups.values() for channel, _ in entries)
        self.profiles = [profile for entries in groups.values() for _, profile in entries]
        self.spans: dict[str, slice] = {}
        start = 0
        for name, entries in groups.items():
            self.spans[name] = slice(start, start := start + len(entries))

    def views(self, vector: Floats) -> dict[str, Floats]:
        return {name: vector[span] for name, span in self.spans.items()}
