"""What drives a step and no controller chooses, by name: the plant's conditions, its leaks and the total error."""

from collections.abc import Mapping
from functools import cached_property
from math import inf, isfinite
from numbers import Real
from typing import NamedTuple

import numpy as np

from hcng_base.arrays import Floats, Ints
from hcng_base.errors import InputError
from monitoring.frames import Values
from plant_models.channels import Channel, Channels
from plant_models.plant import Plant
from scenarios.forecast.outlook import shared_out

_FRACTIONS = ("hvf", "in_service")
_SIGNED = ("price_per_mwh", "error_mw")


class Given(NamedTuple):
    """Some places of a vector, and the values that a caller wants there."""

    places: Ints | list[int]
    values: Floats | list[float]


def checked(what: str, channels: Channels, values: Mapping[str, float]) -> Given:
    """Raise `InputError` unless each name is a channel's and each value is a finite number."""
    if type(values) is Values and values.channels is channels and isfinite(sum(values.vector.tolist())):
        return Given(np.arange(len(values.vector)), values.vector.copy())  # a whole vector needs no looking up
    if not isinstance(values, Mapping):
        raise InputError(f"{what}s are {values!r:.60}; expected a mapping from names to numbers")
    for name, value in values.items():
        if not (isinstance(value, float | Real) and isfinite(value)):
            raise InputError(f"{what} {name!r} is {value!r:.60}; expected a finite number")
    return Given([channels.place(name) for name in values], list(values.values()))


class Conditions:
    """Reads and writes them as one vector. They are kept in the plant, but for the total error."""

    def __init__(self, plant: Plant, error_mw: Floats, rating_mw: Floats) -> None:
        self._plant = plant
        self._rating_mw = rating_mw
        self._parts = [plant.conditions, plant.leaks_kg_s, plant.holes_m2, error_mw]
        self._sites = plant.condition_layout.span("available_mw")

    @cached_property
    def channels(self) -> Channels:
        """What each place of the vector holds."""
        plant = self._plant
        leaks = [Channel("leak", node, quantity) for quantity in ("flow_kg_s", "hole_m2") for node in plant.leak_nodes]
        return Channels([*plant.condition_layout.channels, *leaks, Channel("system", "renewables", "error_mw")])

    def read(self) -> Floats:
        """A copy of the vector."""
        return np.concatenate(self._parts)

    def write(self, vector: Floats) -> None:
        """The reverse of `read`."""
        start = 0
        for part in self._parts:
            part[:] = vector[start : start + len(part)]
            start += len(part)

    def checked(self, values: Mapping[str, float]) -> Given:
        """Raise `InputError` unless the plant could meet these conditions."""
        given = checked("condition", self.channels, values)
        for place, value in zip(*given, strict=True):
            channel = self.channels[place]
            least = -inf if channel.quantity in _SIGNED else 0
            most = 1 if channel.quantity in _FRACTIONS else inf
            if not least <= value <= most:
                expected = "0 to 1" if most == 1 else "0 or more"
                raise InputError(f"condition {channel.name!r} is {value:g}; expected {expected}")
        return given

    def replace(self, given: Given, sigma_mw: Floats) -> None:
        """Put the given values in place, and keep the sites' outputs and the total error in step with each other.

        A site's output changes the total error. A total error that comes without any site's output is shared among the
        sites in proportion to their `sigma_mw`, as far as they have room.
        """
        before = self.read()
        vector = before.copy()
        vector[given.places] = given.values
        sites = self._sites
        if len(vector) - 1 not in given.places:
            vector[-1] += vector[sites].sum() - before[sites].sum()
        elif not any(sites.start <= place < sites.stop for place in given.places):
            moved_mw = sites_moved_mw(vector[-1] - before[-1], before[sites], sigma_mw, self._rating_mw)
            vector[sites] += moved_mw
            vector[-1] = before[-1] + moved_mw.sum()
        self.write(vector)


def sites_moved_mw(total_mw: float, available_mw: Floats, sigma_mw: Floats, rating_mw: Floats) -> Floats:
    """Each site's part of a change in the total output. A site that is certain to be dark gets none."""
    room_mw = np.maximum(rating_mw - available_mw, 0.0) if total_mw > 0 else available_mw
    weight = sigma_mw + 1e-9 * available_mw
    return shared_out(np.array([total_mw]), weight[:, None], room_mw[:, None])[:, 0]
