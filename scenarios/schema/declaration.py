"""How a kind of device declares itself, as data.

All that knows devices by kind reads these declarations: the plant's vectors and state, the targets of events, the
limits, the actuators, the reserves, the trials, the report and the console. docs/architecture.md has an example.

An *element* is one entry of a case's table, such as one station. A quantity's unit is the end of its name.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from math import inf
from typing import Any, Literal, NamedTuple

from scenarios.schema.profile import Profile
from scenarios.schema.raw import Raw, rows_at

Span = tuple[float, float]  # lowest and highest


class Named(NamedTuple):
    """An element that no table of the case lists, such as a bus."""

    name: str


@dataclass(frozen=True)
class Reading:
    """A number that the plant reports for each element, as the channel `kind/element/quantity`."""

    quantity: str
    measured: bool = False  # an instrument could read it, so sensor faults may act on it
    only_with: str | None = None  # the key of the part without which there is no such instrument
    charted: bool = False  # in the kind's section of the report
    part_of_load: str | None = None  # if `system/grid/load_mw` includes it: what the report calls it


class Bound(NamedTuple):
    """The range that a channel must keep. An end that is None or infinite is not checked."""

    kind: str  # of violation: "unit", "ramp", "store", "flow", "unserved", ...
    element: str
    quantity: str
    low: float | None
    high: float | None
    rating: float | None = None  # the tolerance is the case's share of this,
    tolerance: float | None = None  # unless it is given here
    low_reach: str | None = None  # a reading that moves the end outwards by its own value
    high_reach: str | None = None


@dataclass(frozen=True)
class Condition:
    """An input that no controller chooses, such as a demand. Its course in time is the element's key of this name."""

    quantity: str
    group: str = ""  # as for a `Setpoint`
    only_with: str | None = None
    given: Callable[[Any], Profile | None] | None = None  # if no key has the quantity's name
    scaled_by: str | None = None  # the kind of event that acts on it
    shown_by: str | None = None  # the element's reading that is in proportion to it; by default that of the same name


@dataclass(frozen=True)
class Ramp:
    """How fast a set-point is followed."""

    limit_mw_min: Callable[[Any], float | None] = lambda element: element.ramp_mw_min
    asked: str = "asked_ramp_mw_min"  # the reading of the ramp that the command asks for
    falling_mw_min: Callable[[Any], float | None] = lambda element: None  # if that differs from the limit

    def span(self, element: Any) -> Span:
        """The fastest fall, as a negative number, and the fastest rise."""
        rising_mw_min = self.limit_mw_min(element)
        return -or_unlimited(self.falling_mw_min(element) or rising_mw_min), or_unlimited(rising_mw_min)


@dataclass(frozen=True)
class Reserve:
    """A set-point's departure from a plan's schedule must stay within the reserve that the plan holds for it."""

    holders: str  # what the report calls them
    absorbs: Literal[-1, 0, 1]  # MW of surplus renewable output that a MW more takes up; 0 if it is not power
    rating: Callable[[Any], float | None]
    suffix: str = "mw"  # of the channels `response_…`, `reserve_up_…` and `reserve_down_…`
    part: str | None = None  # what the report calls the holder, if that is a part of an element

    @property
    def response(self) -> str:
        return f"response_{self.suffix}"

    @property
    def up(self) -> str:
        return f"reserve_up_{self.suffix}"

    @property
    def down(self) -> str:
        return f"reserve_down_{self.suffix}"


class Delivery(NamedTuple):
    """What became of a set-point in a step."""

    asked: float
    applied: float
    tolerance: float
    readings: Mapping[str, float]  # the element's own, by quantity


@dataclass(frozen=True)
class Setpoint:
    """An input that a plan or a controller chooses. Without either, it follows the element's key of the same name.

    The plant saturates at `span`. The frame shows what was asked as `commanded_<quantity>`.
    """

    quantity: str
    span: Callable[[Any], Span]
    group: str = ""  # what the plant and the planner call all elements' values; by default `<kind>_<quantity>`
    only_with: str | None = None  # the key without which an element lacks this set-point
    given: Callable[[Any], Profile | None] | None = None  # if no key has the quantity's name
    judged_as: str | None = None  # the kind of violation that a command beyond `span` is
    rating: Callable[[Any], float] | None = None  # for the tolerance; by default the larger end of `span`
    ramp: Ramp | None = None
    reserve: Reserve | None = None
    moves: Literal["freely", "in_steps", "on_off"] = "freely"  # whole positions, or a switch, valve or start
    survives_trip: bool = False  # it still acts while the element is tripped or its bus is dead

    # What shows that it was delivered. By default, the element's reading of the same name.
    shown_by: Callable[[Any], str] | None = None  # another channel's whole name
    inferred: Callable[[Mapping[str, float]], float] | None = None  # or a function of the element's readings
    met_within: float = 0.0  # beyond rounding

    # Why it was not, in the order that these are asked.
    automatic: Callable[[Any], bool] = lambda element: False  # the plant sets it, whatever is asked
    off_without: str | None = None  # a reading that is zero while the element is switched off
    present_span: Callable[[Span, Mapping[str, float]], Span] | None = None  # if the range moves with its readings
    held_back_by: tuple[str, ...] = ()  # readings that are above zero while a full or an empty store holds it back
    otherwise: Callable[[Delivery], str] = lambda delivery: "network"

    def bounds(self, element: Any) -> Iterator[Bound]:
        """A device saturates, so it is judged on the range and the ramp that are asked of it."""
        if self.judged_as and has(element, self.only_with):
            low, high = self.span(element)
            rating = self.rating(element) if self.rating else max(high, -low)
            yield Bound(self.judged_as, element.name, f"commanded_{self.quantity}", low, high, rating)
            if self.ramp:
                falling_mw_min, rising_mw_min = self.ramp.span(element)
                yield Bound("ramp", element.name, self.ramp.asked, falling_mw_min, None, falling_mw_min)
                yield Bound("ramp", element.name, self.ramp.asked, None, rising_mw_min, rising_mw_min)


def saturated(delivery: Delivery) -> str:
    """The `otherwise` of a set-point that moves in steps, or whose range depends on other elements."""
    return "saturated"


@dataclass(frozen=True)
class Store:
    """A level that set-points fill and empty. The plant never passes its ends: it reports the flow it turned away."""

    level: str
    span: Callable[[Any], Span]  # of the level
    overflow: str
    shortage: str
    ratings: Callable[[Any], tuple[float, float]]  # of the flows in and out
    fills: Callable[[Any], Mapping[str, float]]  # the net flow in, for a unit of each set-point that moves it
    only_with: str | None = None

    @property
    def level_per_flow_s(self) -> float:
        """What a second of a unit flow adds to the level: kg/s fills kg, and MW fills MWh."""
        return 1 / 3600 if self.level.endswith("_mwh") else 1.0

    def bounds(self, element: Any) -> Iterator[Bound]:
        """Any flow that is turned away is a violation."""
        if has(element, self.only_with):
            rating_in, rating_out = self.ratings(element)
            yield Bound("store", element.name, self.overflow, None, 0, rating_in)
            yield Bound("store", element.name, self.shortage, None, 0, rating_out)


@dataclass(frozen=True)
class Terminal:
    """The kind's `power_mw` enters the power flow at its bus. The words are those of the report's power balance.

    The reading is positive into the grid if the kind `feeds`, and out of it if the kind only `draws`. Where the grid
    cannot carry or supply that power, it scales the reading down.
    """

    feeds: str | None = None
    draws: str | None = None
    renewable: bool = False  # a surplus curtails it before anything else that feeds

    @property
    def sign(self) -> int:
        return 1 if self.feeds else -1


class Symbol(NamedTuple):
    """SVG path data, drawn about the origin with a radius near 10."""

    body: str  # filled
    lines: str = ""


def circle(radius: float, x: float = 0) -> str:
    """As path data."""
    arc = f"A{radius} {radius} 0 1 1"
    return f"M{x - radius} 0{arc} {x + radius} 0{arc} {x - radius} 0Z"


@dataclass(frozen=True)
class Look:
    """How the console shows a kind."""

    label: str  # in the key of symbols
    symbol: Symbol | None = None
    main: str | None = None  # the reading whose trend opens with an element; by default its first
    gas_caption: str = "flow_kg_s"  # the reading beside it on the gas map
    variants: Mapping[str, Symbol] = field(default_factory=dict)  # by the `type` among an element's `details`
    details: Callable[[Any], dict[str, Any]] = lambda element: {}


@dataclass(frozen=True, eq=False)
class Kind:
    """A kind of device, or of element of a network.

    An option that only some elements have, such as a station's reactor, is a further `Kind` of the same `name` and
    `table`, with `only_with`.
    """

    name: str  # how its channels begin
    table: str | None = None  # where a case lists its elements, as "gas.stores"
    only_with: str | None = None  # the key without which an entry of that table is not of this kind
    select: Callable[[Any], Sequence[Any]] | None = None  # a case's elements, if `table` does not tell them
    unlisted: Callable[[Raw, Any], list[Raw]] | None = None  # given the grid's keys and file: those that the file adds

    readings: tuple[Reading, ...] = ()
    # For readings that a released case gains. They follow all other channels, a plan's too, so that every released
    # channel keeps its place in a frame and its Modbus address.
    appended: bool = False
    setpoints: tuple[Setpoint, ...] = ()
    conditions: tuple[Condition, ...] = ()
    stores: tuple[Store, ...] = ()
    state: tuple[str, ...] = ()  # the readings, and the plant's other quantities, that the next step starts from
    limits: Callable[[Sequence[Any], Any], Iterable[Bound]] | None = None  # given elements and case; see `bounds`
    runs_at_limits: bool = False  # a plan takes it right up to its limits, so nearing one is no cause for a warning
    outage: Literal["trip", "supply_loss"] | None = None  # the event that sets its condition `in_service` to 0

    bus: str | None = None  # the key that names its bus
    terminal: Terminal | None = None
    mounted_on: tuple[str, str] | None = None  # a table, and the key that names the element of it whose bus it shares
    gas_node: str | None = None  # the key that names its gas node
    joins_nodes: bool = False  # it runs `from` one gas node `to` another
    draws_gas: bool = False  # by energy, at its gas node
    feeds_gas: Callable[[Any, list[str]], list[str]] | None = None  # given the case's gases: those that it feeds there

    look: Look | None = None
    section: str | None = None  # of the report

    def elements(self, case: Any) -> Sequence[Any]:
        """Those of this kind in a checked case."""
        if self.select:
            return self.select(case)
        assert self.table
        found = case
        for key in self.table.split("."):
            found = getattr(found, key) if found else []
        return [element for element in found if has(element, self.only_with)]

    def rows(self, raw: Raw, grid_file: Any) -> list[Raw]:
        """The same for a case that has not been checked, so that all of its faults can be reported together."""
        added = self.unlisted(raw["grid"], grid_file) if self.unlisted and grid_file else []
        listed = rows_at(raw, self.table) if self.table else []
        return [row for row in added + listed if has(row, self.only_with)]

    @property
    def quantities(self) -> str:
        """Of its readings, with spaces between them."""
        return " ".join(reading.quantity for reading in self.readings)

    def group(self, given: Setpoint | Condition) -> str:
        """The name under which the plant and the planner hold this input's values."""
        return given.group or f"{self.name}_{given.quantity}"

    def bounds(self, case: Any) -> Iterable[Bound]:
        """Its `limits`, or else those that its set-points and stores imply."""
        elements = self.elements(case)
        if self.limits and elements:
            return self.limits(elements, case)
        parts: list[Setpoint | Store] = [*self.setpoints, *self.stores]
        return [bound for element in elements for part in parts for bound in part.bounds(element)]


def has(element: Any, key: str | None) -> bool:
    """Whether an element, checked or raw, gives a key, and not as false. None is no requirement."""
    if key is None:
        return True
    value = element.get(key) if isinstance(element, dict) else getattr(element, key)
    return value is not None and value is not False


def or_unlimited(limit: float | None) -> float:
    """An upper limit that the case may leave out."""
    return inf if limit is None else limit
