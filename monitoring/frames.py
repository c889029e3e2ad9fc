"""What a run shows of itself: a frame of named readings at each step, and the violations in it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from hcng_base.arrays import Floats
from plant_models.channels import Channel, Channels

KINDS = (
    *("branch", "voltage", "unit", "ramp", "reserve", "store"),
    *("pressure", "flow", "hvf", "quality", "unserved", "solver"),
)
UPPER = 1
LOWER = -1


class Limit(NamedTuple):
    """A channel must stay on one side of a bound, give or take the tolerance."""

    kind: str
    channel: Channel
    side: int  # UPPER or LOWER
    bound: float
    tolerance: float
    reach: Channel | None = None  # moves the bound outwards by its own value, as a reserve does


class Violation(NamedTuple):
    """An unbroken stretch of frames beyond one limit. `end_s` is the last such frame's time, or None until then."""

    kind: str
    element: str
    channel: str
    start_s: int
    end_s: int | None
    worst: float
    limit: float


def steps_of(violation: Violation, step_s: int) -> int:
    """How many steps a violation that has ended lasted. Frame 0 is not a step."""
    return (violation.end_s - max(violation.start_s, step_s)) // step_s + 1 if violation.end_s else 0


class Values(Mapping[str, float]):
    """A vector read by name, as in `values["node/town/hvf"]`."""

    __slots__ = ("channels", "vector")

    def __init__(self, channels: Channels, vector: Floats) -> None:
        self.channels = channels
        self.vector = vector

    def __getitem__(self, name: str) -> float:
        return float(self.vector[self.channels.places[name]])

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

    def to_dict(self) -> dict[str, Any]:
        return {**vars(self), "channels": list(self.channels), "limits": [limit._asdict() for limit in self.limits]}

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "RunInfo":
        limits = [
            Limit(**{**row, "channel": Channel(*row["channel"]), "reach": row["reach"] and Channel(*row["reach"])})
            for row in data["limits"]
        ]
        return cls(**{**data, "channels": Channels(Channel(*row) for row in data["channels"]), "limits": limits})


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

    def finish(self, summary: dict[str, Any], still_open: list[Violation]) -> None:
        """After the last frame, however the run ended, with the violations that the end cut short."""
