"""What is done to a run on purpose: [[events]] and [[sensors]]. A plan knows of neither."""

from typing import Annotated, Literal, NamedTuple

from pydantic import AfterValidator, Field

from hcng_base.errors import suggest
from scenarios.schema.base import AMOUNT, Fraction, Name, Table, within

SCRIPT_KEYS = ("events", "sensors")


class Keys(NamedTuple):
    """What a kind of event takes besides its times."""

    required: tuple[str, ...] = ("target",)
    optional: tuple[str, ...] = ()
    one_of: tuple[str, ...] = ()  # a required key, and then the optional ones that may each take its place


EVENT_KINDS = {
    "cloud_front": Keys(("fraction",), ("target", "ramp_s")),
    "trip": Keys(),
    "supply_loss": Keys(),
    "leak": Keys(("target", "flow_kg_s"), ("diameter_mm", "ramp_s"), one_of=("flow_kg_s", "diameter_mm")),
    "load_surge": Keys(("target", "factor"), ("ramp_s",)),
    "stuck_sensor": Keys(optional=("value",)),
    "stuck_actuator": Keys(optional=("value",)),
}


def _known_kind(kind: str) -> str:
    if kind not in EVENT_KINDS:
        raise ValueError(f"there is no kind of event {kind!r}; {suggest(kind, EVENT_KINDS)}")
    return kind


Seconds = Annotated[float, within(0, 1e9, "seconds")]


class Event(Table):
    """Times count from the run's start, so an event does not repeat with the day."""

    kind: Annotated[str, AfterValidator(_known_kind)]
    target: Name | None = None
    start_s: Seconds
    end_s: Seconds | None = None
    ramp_s: Seconds = 0.0
    fraction: Fraction | None = None
    factor: Annotated[float, within(0, 1000, "times the load")] | None = None
    flow_kg_s: Annotated[float, AMOUNT] | None = None
    diameter_mm: Annotated[float, within(0.1, 3000, "millimetres, not metres", lambda m: 1e3 * m)] | None = None
    value: Annotated[float, within(-1e9, 1e9)] | None = None


class Sensor(Table):
    """How the readings that `target` names reach a controller."""

    target: Name
    noise_sigma: Annotated[float, AMOUNT] = 0.0
    delay_s: Annotated[float, within(0, 3600, "seconds")] = 0.0
    dropout_fraction: Fraction = 0.0


class ScriptFile(Table):
    """A file of events, which is added to a case."""

    format: Literal[1]
    description: str = ""
    events: list[Event] = Field(default=[])
    sensors: list[Sensor] = Field(default=[])
