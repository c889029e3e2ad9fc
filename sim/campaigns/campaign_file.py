"""The keys of a campaign's file."""

import datetime as dt
from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from scenarios.schema.base import Name, Positive, Table, name_as_text, within
from scenarios.schema.script import Event, Sensor

CAMPAIGN_FORMAT = 1
MOST_SCENARIO_DAYS = 10_000  # the report lists every one
LINK_KEYS = ("wait_s", "fallback", "keys", "insecure")


def _without_slash(name: str) -> str:
    if "/" in name:
        raise ValueError(f"is {name!r}; leave out the /, which separates the parts of SCENARIO/CONTROLLER/DAY")
    return name


def _as_date(value: Any) -> dt.date:
    """TOML's own dates have no quotes, but those with quotes are as clear."""
    try:
        return dt.date.fromisoformat(str(value))
    except ValueError:
        raise ValueError(f"is {value!s:.40}; expected a date such as 2025-10-01") from None


def _no_file_name(events: Any) -> Any:
    if isinstance(events, str):
        raise ValueError(f"is {events!r:.60}; give a file as events_file, and events as [[scenarios.events]]")
    return events


PartName = Annotated[Name, AfterValidator(_without_slash)]
Date = Annotated[dt.date, BeforeValidator(_as_date)]
DayCount = Annotated[int, within(1, MOST_SCENARIO_DAYS, "random days")]


class RealDaysTable(Table):
    """Days of a history, with the meanings that a backtest gives these keys."""

    forecast: Name
    actual: Name
    first: Date | None = Field(default=None, alias="from")
    last: Date | None = Field(default=None, alias="to")
    every: Annotated[int, Field(ge=1)] = 1
    dates: Annotated[list[Date], Field(min_length=1)] | None = None
    capacity_mw: Positive | None = None
    sites: Literal["pv", "wind"] = "pv"
    timezone: str | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    decimal: Literal[".", ","] | None = None

    @classmethod
    def conflicts(cls, given: set[str]) -> Iterator[str]:
        """The days are either listed or a range."""
        if given & {"from", "to", "every"} if "dates" in given else not given >= {"from", "to"}:
            yield "give either from and to, or dates"

    @model_validator(mode="after")
    def _some_days(self) -> Self:
        if self.first and self.last and self.last < self.first:
            raise ValueError(f"to ({self.last}) is before from ({self.first}); swap them")
        if len(self.days()) > MOST_SCENARIO_DAYS:
            raise ValueError(f"has {len(self.days()):,} days; expected {MOST_SCENARIO_DAYS:,} at most")
        return self

    def days(self) -> list[dt.date]:
        """In order, each once."""
        if self.first and self.last:
            return [self.first + dt.timedelta(n) for n in range(0, (self.last - self.first).days + 1, self.every)]
        return sorted(set(self.dates or ()))


class DaysTable(Table):
    """Which days are run. The file gives these keys for all scenarios, and a scenario may give its own."""

    days: DayCount | None = None
    seed: Annotated[int, within(0, 1e12)] | None = None
    real_days: RealDaysTable | None = None

    @classmethod
    def conflicts(cls, given: set[str]) -> Iterator[str]:
        """Days are random or real."""
        if "real_days" in given and given & {"days", "seed"}:
            yield "days and seed are for random days; give either those or real_days"


class ScenarioTable(DaysTable):
    """What happens to the plant, and on which days."""

    name: PartName
    description: str = ""
    events_file: Name | None = None
    events: Annotated[list[Event], BeforeValidator(_no_file_name)] = Field(default=[])
    sensors: list[Sensor] = Field(default=[])
    criteria: dict[str, Any] = Field(default={})


class ControllerTable(Table):
    """Who chooses the set-points."""

    name: PartName
    source: Name
    version: Annotated[str, BeforeValidator(name_as_text)] = ""  # stands for whatever of it cannot be seen from here
    deadline_ms: Positive | None = None
    wait_s: Annotated[float, Field(ge=0)] | None = None
    fallback: Literal["affine", "hold"] | None = None
    keys: Name | None = None
    insecure: bool | None = None
    guard: bool = False
    guard_advise: bool = False
    guard_model: Name | None = None
    criteria: dict[str, Any] = Field(default={})


class CampaignFile(DaysTable):
    """The whole file."""

    format: Literal[1]
    name: Name | None = None
    description: str = ""
    case: Name
    plan: Name | None = None
    planning: dict[str, Any] = Field(default={})
    criteria: dict[str, Any] = Field(default={})
    scenarios: Annotated[list[ScenarioTable], Field(min_length=1)]
    controllers: Annotated[list[ControllerTable], Field(min_length=1)]
