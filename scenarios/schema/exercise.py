"""An exercise's file: a case, what goes wrong in it, and what the trainee is told."""

from typing import Annotated, Literal

from pydantic import Field

from scenarios.schema.base import Name, Pressure, Table, within
from scenarios.schema.script import Event, Seconds, Sensor

EXERCISE_FORMAT = 1


class Override(Table):
    """A set-point held at a value in the steps that begin from `start_s` until `end_s`, or else to the end."""

    setpoint: Name
    value: Annotated[float, within(-1e9, 1e9)]
    start_s: Seconds
    end_s: Seconds | None = None

    ordered = (("start_s", "end_s"),)


class ExerciseFile(Table):
    format: Literal[1]
    title: Name
    briefing: str
    goals: list[Name]
    case: Name
    plan: Name | None = None
    deviation: Literal["model", "zero", "high", "low"] = "model"
    seed: Annotated[int, within(0, 2**32 - 1)] = 0
    start_s: Annotated[int, within(0, 1e9, "seconds")] = 0
    end_s: Annotated[int, within(1, 1e9, "seconds")] | None = None
    curtail_bar: dict[str, Pressure] = Field(default={})  # by node
    lesson: str = ""
    trends: list[Name] = Field(default=[])
    events: list[Event] = Field(default=[])
    sensors: list[Sensor] = Field(default=[])
    solution: list[Override] = Field(default=[])
