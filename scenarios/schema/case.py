"""A whole case."""

import hashlib
import json
import textwrap
from collections.abc import Iterable
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, PrivateAttr, model_validator

from hcng_base.arrays import Floats
from hcng_base.notebook import Overview, Readable
from scenarios.schema.base import Amount, Fraction, Name, Table, within
from scenarios.schema.devices.batteries import Battery
from scenarios.schema.devices.hubs import Hub
from scenarios.schema.devices.renewables import Renewable
from scenarios.schema.devices.stations import Station
from scenarios.schema.devices.units import Unit
from scenarios.schema.devices.voltage_control import VoltageControl
from scenarios.schema.gas import Gas
from scenarios.schema.grid_table import Grid
from scenarios.schema.script import SCRIPT_KEYS, Event, Sensor

CASE_FORMAT = 1
LONGEST_HOURS = 24 * 366


class Time(Table):
    hours: Annotated[float, within(1 / 3600, LONGEST_HOURS)] = 24.0
    step_s: Annotated[int, within(1, 3600)] = 60
    period_s: Annotated[int, within(60, 86400)] = 3600

    @model_validator(mode="after")
    def _whole_steps(self) -> Self:
        if self.horizon_s % self.step_s:
            raise ValueError(f"{self.hours:g} hours is not a whole number of {self.step_s} s steps; change either")
        return self

    @property
    def horizon_s(self) -> int:
        return round(self.hours * 3600)

    def knots_s(self, horizon_s: int | None = None) -> Floats:
        """The period boundaries: equal periods, as near to `period_s` as the horizon allows."""
        horizon_s = horizon_s or self.horizon_s
        return np.linspace(0, horizon_s, max(1, round(horizon_s / self.period_s)) + 1)


class Uncertainty(Table):
    """How forecast errors behave where no history is given."""

    hourly_correlation: Annotated[float, within(0, 0.999)] = 0.7
    site_correlation: Fraction = 0.8
    tail_dof: Annotated[float, within(2.5, 1000, "Student's degrees of freedom")] = 5.0
    box_fraction: Fraction | None = None


class Tolerances(Table):
    """How far a limit may be passed before a step counts as violating."""

    pressure_bar: Amount = 0.05
    hvf: Fraction = 0.0005
    voltage_pu: Fraction = 0.001
    rating_fraction: Fraction = 0.005


class UnservedValues(Table):
    """What a MWh costs those who go without it unasked. The defaults are round assumptions, for a case in euros."""

    power_per_mwh: Amount = 10_000.0
    gas_per_mwh: Amount = 1_000.0
    heat_per_mwh: Amount = 1_000.0


class Case(Readable, Table):
    """A coupled system and the day that it faces. Get one from `load_case`, `build_case` or `change_case`."""

    format: Literal[1]
    name: Name
    description: str = ""
    emitted_co2_per_t: Amount = 0.0
    time: Time = Time()
    gas: Gas = Gas()
    grid: Grid | None = None
    units: list[Unit] = Field(default=[])
    renewables: list[Renewable] = Field(default=[])
    stations: list[Station] = Field(default=[])
    hubs: list[Hub] = Field(default=[])
    batteries: list[Battery] = Field(default=[])
    voltage_control: VoltageControl | None = None
    uncertainty: Uncertainty = Uncertainty()
    tolerances: Tolerances = Tolerances()
    unserved: UnservedValues = UnservedValues()
    events: list[Event] = Field(default=[])
    sensors: list[Sensor] = Field(default=[])
    _network: Any = PrivateAttr(default=None)
    _checked_digest: str | None = PrivateAttr(default=None)  # of the content that last passed all checks
    _checked_network: str | None = PrivateAttr(default=None)  # `grid.network`, when `_network` was read

    @property
    def network(self) -> Any:
        """The `scenarios.grids.GridFile` that `grid.network` names."""
        return self._network

    @property
    def committable_units(self) -> list[Unit]:
        return [unit for unit in self.units if unit.committable]

    @property
    def reactors(self) -> list[Station]:
        """The stations that can make methane."""
        return [station for station in self.stations if station.methanation_max_kg_s]

    @property
    def script(self) -> dict[str, Any]:
        """The events and sensors as plain tables. Empty if there are none."""
        return self.model_dump(include=set(SCRIPT_KEYS), exclude_defaults=True)

    def unscripted(self) -> Self:
        return self.model_copy(update={key: [] for key in SCRIPT_KEYS})

    @property
    def fingerprint(self) -> str:
        """Identifies all that a plan depends on. Defaults are left out, so that new optional keys do not alter it."""
        ignored: Any = {"name": True, "description": True, "tolerances": True, "unserved": True, "time": {"step_s"}}
        ignored |= dict.fromkeys(SCRIPT_KEYS, True)
        ignored["grid"] = {"network", "network_text", "units"}  # the digest and the changed units stand for them
        ignored["gas"] = {"nodes": {"__all__": {"x", "y"}}}  # they only place a node on the map
        content = self.model_dump(exclude_defaults=True, exclude=ignored)
        for node in content.get("gas", {}).get("nodes", []):
            if node.get("curtail_bar", np.inf) <= node.get("p_min_bar", 0):  # a plan stays above it anyway
                del node["curtail_bar"]
        content["time"] = content.get("time", {})
        content["network"] = self._network and self._network.digest
        return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:16]

    def _overview(self) -> Overview:
        time = self.time
        network = self._network
        lines = {
            "About": textwrap.shorten(self.description, 100, placeholder=" ..."),
            "Time": f"{time.hours:g} h, in steps of {time.step_s} s and periods of {time.period_s} s",
            "Grid": f"buses {len(network.buses):,}, branches {len(network.branches):,}" if network else "",
            "Gas": _counts(self.gas),
            "Elements": _counts([*self, *(self.voltage_control or ())]),
            "Fingerprint": self.fingerprint,
        }
        return Overview(f"Case {self.name}", lines)


def _counts(keys: Iterable[tuple[str, Any]]) -> str:
    return ", ".join(f"{key} {len(rows):,}" for key, rows in keys if isinstance(rows, list) and rows)
