"""What every kind of optional equipment has in common, and what it may reach of the plant."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from hcng_base.arrays import Complexes, Floats, Records
from plant_models.channels import Block, Channel
from plant_models.devices.core import Devices
from plant_models.gas.network import GasNetwork
from plant_models.grid.network import Grid
from plant_models.inputs import Entry
from scenarios.schema.case import Case


class Works(NamedTuple):
    inputs: dict[str, Floats]  # views of the set-points and conditions, by group
    devices: Devices
    grid: Grid | None
    gas: GasNetwork
    totals: Records
    bus_mva: Complexes  # what equipment feeds into each bus; zero when a step begins
    others: list["Equipment"]  # those built before


class Bound(NamedTuple):
    """A limit on a channel. Its tolerance is the case's share of `rating`."""

    kind: str
    channel: Channel
    low: float | None
    high: float | None
    rating: float | None


class Equipment:
    """It keeps its own readings and state, and a case without it spends no time on it.

    In a step the plant calls `command`, drives the devices, calls `drive`, solves the grid, hands the gas network its
    settings, calls `couple`, moves the gas, adds up the totals, and calls `book`. A step of zero starts the plant.
    """

    blocks: Sequence[Block] = ()
    state: Sequence[np.ndarray] = ()  # all that a step leaves for the next

    def __init__(self, case: Case, works: Works) -> None:
        self.works = works

    @staticmethod
    def is_in(case: Case) -> bool:
        raise NotImplementedError

    @staticmethod
    def setpoints(case: Case) -> dict[str, list[Entry]]:
        return {}

    @staticmethod
    def conditions(case: Case) -> dict[str, list[Entry]]:
        return {}

    @staticmethod
    def bounds(case: Case) -> Iterable[Bound]:
        return ()

    def command(self, step_s: float) -> None:
        pass

    def drive(self, step_s: float) -> None:
        pass

    def couple(self, step_s: float) -> None:
        pass

    def book(self, step_s: float) -> None:
        pass

    def restored(self) -> None:
        """`state` has just been overwritten from a snapshot."""
