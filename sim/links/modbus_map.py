"""Which Modbus register holds what. Every value takes two registers, the high word first."""

import struct
from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from hcng_base.errors import InputError
from monitoring.records.tables import csv_line
from plant_models.channels import Channels
from sim.engine.observation import Observation

MAP_FORMAT = 1
REGISTERS = 65535
STATE_ADDRESS = 2
_FIRST_VALUE = 20  # the input registers between the header and this one are kept for later formats
_COMMAND = np.dtype([("value", ">f4"), ("drive", ">u4")])


class State(IntEnum):
    WAITING = 0
    DRIVEN = 1
    FALLBACK = 2
    ENDED = 3
    BETWEEN_DAYS = 4


class Register(NamedTuple):
    table: str
    address: int
    type: str
    name: str
    unit: str
    meaning: str


_HEADER = (
    ("uint32", "format", "", f"Of this map: {MAP_FORMAT}"),
    ("uint32", "state", "", "0 waiting; 1 driven; 2 fallback; 3 ended"),
    ("uint32", "step", "", "The coming step"),
    ("uint32", "time_s", "s", "At the end of the coming step"),
    ("uint32", "fallback_steps", "", "Steps so far that the watchdog left to the plan"),
    ("float32", "error_mw", "MW", "Renewables' available output less their forecast in the coming step"),
)
_RUN = ("uint32", "run", "", "Counts each of many days as it begins. Between two of them, state is 4")
_GUARD = ("uint32", "guard_changes", "", "Set-points that the guard changed in the last step")


class RegisterMap:
    """The channels are in a frame's order: the plant's, a plan's own, and last those that later releases appended.

    So a released address never moves, and only those of the appended channels depend on whether there is a plan.
    """

    def __init__(self, observation: Observation) -> None:
        self._setpoints: Channels = observation.setpoints.channels
        self._channels: Channels = observation.frame.channels
        self.holding_count = 2 + 4 * len(self._setpoints)
        self.input_count = _FIRST_VALUE + 2 * (len(self._setpoints) + len(self._channels))
        if self.input_count > REGISTERS:  # each set-point is a channel too, so the holding registers are fewer
            raise InputError(
                f"the case needs {self.input_count:,} input registers, and Modbus has {REGISTERS:,}; "
                'use `ControllerLink("tcp://HOST:PORT")` instead'
            )

    def __iter__(self) -> Iterator[Register]:
        planned = [("float32", f"planned/{c.name}", c.unit, "What the plan would command") for c in self._setpoints]
        measured = [("float32", c.name, c.unit, "Measured after the last step") for c in self._channels]
        holding = [("uint32", "heartbeat", "", "A change applies the set-points and feeds the watchdog")]
        for c in self._setpoints:
            holding.append(("float32", c.name, c.unit, "Set-point"))
            holding.append(("uint32", f"drive/{c.name}", "", "0 leaves the set-point to the plan"))
        blocks = (
            ("input", 0, _HEADER),
            ("input", _FIRST_VALUE, planned + measured),
            ("input", 2 * len(_HEADER), [_RUN, _GUARD]),  # listed last, so that the released rows keep their places
            ("holding", 0, holding),
        )
        for table, first, rows in blocks:
            yield from (Register(table, first + 2 * k, *row) for k, row in enumerate(rows))

    def csv(self) -> str:
        return "".join(map(csv_line, [Register._fields, *self]))

    def inputs(self, seen: Observation, state: State, fallback_steps: int, run: int, guard_changes: int = 0) -> bytes:
        """All the input registers, as they go on the wire."""
        counts = (count % 2**32 for count in (MAP_FORMAT, state, seen.step, seen.time_s, fallback_steps))
        header = struct.pack(">5If2I", *counts, seen.error_mw, run, guard_changes).ljust(2 * _FIRST_VALUE, b"\0")
        with np.errstate(over="ignore"):  # beyond float32's range, infinity is the honest reading
            return header + np.concatenate([seen.setpoints.vector, seen.frame.vector]).astype(">f4").tobytes()

    def command(self, holding: bytes) -> tuple[int, dict[str, float]]:
        """The heartbeat, and the set-points that are switched to the client."""
        rows = np.frombuffer(holding, _COMMAND, offset=4)
        driven = {self._setpoints[k].name: float(rows["value"][k]) for k in np.flatnonzero(rows["drive"])}
        return int.from_bytes(holding[:4]), driven
