"""Named numbers: how readings, set-points and conditions are laid out in flat vectors."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from hcng_base.arrays import Floats, Ints, Records
from hcng_base.errors import InputError, suggest

_UNITS = {
    "_mw_min": "MW/min",
    "_mj_m3": "MJ/m³",
    "_kg_s": "kg/s",
    "_per_mwh": "per MWh",
    "_per_h": "per hour",
    "_percent": "%",
    "_mwh": "MWh",
    "_mvar": "Mvar",
    "_mva": "MVA",
    "_bar": "bar",
    "_deg": "°",
    "_mw": "MW",
    "_kg": "kg",
    "_m2": "m²",
    "_pu": "pu",
    "_h": "h",
}


class Channel(NamedTuple):
    kind: str
    element: str
    quantity: str

    @property
    def name(self) -> str:
        return "/".join(self)

    @property
    def unit(self) -> str:
        """Read from the end of the quantity's name; empty for fractions, ratios and flags."""
        return next((unit for suffix, unit in _UNITS.items() if self.quantity.endswith(suffix)), "")


class Channels(Sequence[Channel]):
    """The fixed table that says what each place in a vector holds."""

    def __init__(self, channels: Iterable[Channel]) -> None:
        self._channels = list(channels)

    def __len__(self) -> int:
        return len(self._channels)

    def __getitem__(self, index: Any) -> Any:
        return self._channels[index]

    def __iter__(self) -> Iterator[Channel]:
        return iter(self._channels)

    @cached_property
    def places(self) -> dict[str, int]:
        return {channel.name: i for i, channel in enumerate(self._channels)}

    @property
    def names(self) -> list[str]:
        return list(self.places)

    def place(self, name: str) -> int:
        try:
            return self.places[name]
        except KeyError:
            raise InputError(f"nothing is named {name!r}; {suggest(str(name), self.places)}") from None

    def where(self, kind: str, quantity: str | None = None) -> Ints:
        """The places of one quantity, or of all quantities, of every element of a kind."""
        return np.array([i for i, c in enumerate(self) if c.kind == kind and quantity in (None, c.quantity)], int)

    def span(self, kind: str, quantity: str | None = None) -> slice:
        """As `where`, for places that follow each other."""
        places = self.where(kind, quantity)
        return slice(places[0], places[-1] + 1) if len(places) else slice(0, 0)


class Block(NamedTuple):
    """What one kind of element reports: a record of floats per element, whose fields are the quantities."""

    kind: str
    elements: list[str]
    values: Records

    @property
    def channels(self) -> list[Channel]:
        return [Channel(self.kind, name, quantity) for name in self.elements for quantity in self.values.dtype.names]

    @property
    def flat(self) -> Floats:
        """A view of the values, in the order of `channels`."""
        return self.values.view(np.float64)


def names(elements: Iterable[Any]) -> list[str]:
    """Of elements, in their order."""
    return [element.name for element in elements]
