"""What a run shows of itself: a frame of named readings at each step, and the violations in it."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from hcng_base.arrays import Floats
from hcng_base.errors import suggest
from monitoring.guard_notes import GuardNote
from plant_models.channels import Channel, Channels
from scenarios.schema.case import UnservedValues

KINDS = (
    *("branch", "voltage", "unit", "ramp", "reserve", "store"),
    *("pressure", "flow", "hvf", "quality", "unserved", "solver"),
)
UPPER = 1
LOWER = -1
# Of the plant, its channels and its limits. A release that changes any of them for a released case raises this number,
# and lists any correction in docs/replay.md. Released channels keep their places, and new ones follow them.
REVISION = 2
# Unserved power is the sum of these: cut off or shed on order, and shed for lack of supply or of a power flow.
UNSERVED_POWER = (Channel("system", "grid", "lost_load_mw"), Channel("system", "plant", "shortfall_mw"))


class Limit(NamedTuple):
    """A channel must stay on one side of a bound, give or take the tolerance."""

    kind: str
    channel: Channel
    side: int  # UPPER or LOWER
    bound: float
    tolerance: float
    reach: Channel | None = None  # moves the bound outwards by its own value, as a reserve does


def plant_limits(limits: Sequence[Limit]) -> list[Limit]:
    """Those that are on the plant itself, and not on a command.

    Any useful override leaves the plan's reserve, and a typed value asks for a step that the device then ramps to. And
    a command beyond a device's range could be "cured" by typing in the value at which it already saturates. Only a
    balancing unit's ramp counts. Such a unit takes no command, so its range is on another of its powers.
    """
    balancing = {
        limit.channel[:2]
        for limit in limits
        if limit.kind == limit.channel.kind == "unit" and limit.channel.quantity in ("asked_mw", "power_mw")
    }

    def is_on_plant(limit: Limit) -> bool:
        if limit.kind == "ramp":
            return limit.channel[:2] in balancing
        return limit.kind != "reserve" and not limit.channel.quantity.startswith("commanded_")

    return list(filter(is_on_plant, limits))


class Violation(NamedTuple):
    """An unbroken stretch of frames beyond one limit. `end_s` is the last such frame's time, or None until then."""

    kind: str
    element: str
    channel: str
    start_s: int
    end_s: int | None
    worst: float
    limit: float


def steps_beyond(violations: Iterable[Violation], step_s: int) -> Counter[tuple[str, str]]:
    """By kind and channel, the steps that the violations that have ended cover. Frame 0 is not a step.

    An unknown reading breaks both its upper and its lower limit, but its step counts once.
    """
    steps: Counter[tuple[str, str]] = Counter()
    counted_to_s: dict[tuple[str, str], int] = {}
    for violation in sorted(violations, key=lambda violation: violation.start_s):
        key = violation.kind, violation.channel
        after_s = max(violation.start_s - step_s, counted_to_s.get(key, 0))
        if violation.end_s is not None and violation.end_s > after_s:
            steps[key] += (violation.end_s - after_s) // step_s
            counted_to_s[key] = violation.end_s
    return steps


class NameKeyError(KeyError):
    """No value has this name. The nearest is sought only if the error is shown, since that is slow."""

    known: Iterable[str] = ()

    def __str__(self) -> str:
        return f"{self.args[0]!r}; {suggest(str(self.args[0]), self.known)}"


class Values(Mapping[str, float]):
    """A vector read by name, as in `values["node/town/hvf"]`."""

    __slots__ = ("channels", "vector")

    def __init__(self, channels: Channels, vector: Floats) -> None:
        self.channels = channels
        self.vector = vector

    def __getitem__(self, name: str) -> float:
        try:
            return float(self.vector[self.channels.places[name]])
        except KeyError:
            error = NameKeyError(name)
            error.known = self.channels.places
            raise error from None

    def __contains__(self, name: object) -> bool:
        return name in self.channels.places

    def get(self, name: str, default: Any = None) -> Any:
        """The value, or `default` if nothing has this name."""
        return self[name] if name in self.channels.places else default

    def __setitem__(self, name: str, value: float) -> None:
        raise TypeError(f"these values are read-only; to change a set-point, return a dict, as {{{name!r}: {value}}}")

    def __iter__(self) -> Iterator[str]:
        return iter(self.channels.places)

    def __len__(self) -> int:
        return len(self.vector)


class Frame(Values):
    """Every channel at the end of one step. Step 0 is the starting state."""

    __slots__ = ("events", "kind_mask", "step", "time_s")

    def __init__(
        self, channels: Channels, vector: Floats, step: int, time_s: int, kind_mask: int, events: tuple[Violation, ...]
    ) -> None:
        self.channels = channels
        self.vector = vector
        self.step = step
        self.time_s = time_s
        self.kind_mask = kind_mask  # bit i is set while a limit of KINDS[i] is broken
        self.events = events  # the violations that began with this frame, or ended with the one before

    @property
    def violated(self) -> list[str]:
        """The kinds of limit that this frame breaks."""
        return [kind for i, kind in enumerate(KINDS) if self.kind_mask >> i & 1]


@dataclass(frozen=True)
class RunInfo:
    """All that stays fixed during a run."""

    run_id: str
    case: str
    step_s: int
    steps: int
    risk: float | None  # what the plan promises, if there is one
    channels: Channels
    limits: list[Limit]
    unserved_values: UnservedValues = field(default_factory=UnservedValues)
    revision: int = REVISION

    def to_dict(self) -> dict[str, Any]:
        """Ready for JSON."""
        return vars(self) | {
            "channels": list(self.channels),
            "limits": [limit._asdict() for limit in self.limits],
            "unserved_values": self.unserved_values.model_dump(),
        }

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "RunInfo":
        """The reverse of `to_dict`. The first release stored neither its revision nor values of unserved energy."""
        limits = [
            Limit(**{**row, "channel": Channel(*row["channel"]), "reach": row["reach"] and Channel(*row["reach"])})
            for row in data["limits"]
        ]
        read: dict[str, Any] = {
            "channels": Channels(Channel(*row) for row in data["channels"]),
            "limits": limits,
            "unserved_values": UnservedValues.model_validate(data.get("unserved_values", {})),
            "revision": int(data.get("revision", 1)),
        }
        return cls(**(data | read))


class Health(NamedTuple):
    """How the loop itself is doing. Times are on the wall clock, and the last three are zero without pacing."""

    fallback_steps: int = 0
    timed_steps: int = 0  # after a resume, only those since
    busy_s: float = 0.0  # spent on those steps
    interval_s: float = 0.0  # from one step's due time to the next
    lag_s: float = 0.0  # how long after its due time the last step began
    overruns: int = 0


class Observer:
    """Watches a run and never changes its result. Each hook does nothing unless overridden."""

    def start(self, info: RunInfo) -> None:
        """Before frame 0."""

    def observe(self, frame: Frame) -> None:
        """Once for every frame, in order."""

    def note_health(self, health: Health) -> None:
        """As the steps begin, and after each one's frame."""

    def note_guard(self, note: GuardNote) -> None:
        """Before the frame of each step of which the guard has something to say."""

    def finish(self, summary: dict[str, Any], still_open: list[Violation]) -> None:
        """After the last frame, however the run ended, with the violations that the end cut short."""
