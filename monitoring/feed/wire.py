"""The feed's messages, as docs/live.md specifies them. Within a version, keys may be added but never changed."""

import json
import time
from math import isfinite
from typing import Any

from monitoring.frames import UPPER, Frame, Limit, RunInfo, Values, Violation
from monitoring.guard_notes import GuardNote
from plant_models.channels import Channel

VERSION = 1
NUMBERED = ("run", "event", "guard", "frame", "end")  # the topics that can be fetched again, the most urgent first
FETCH = b"fetch/"
HOLD = b"hold/"

_to_json = json.JSONEncoder(separators=(",", ":"), allow_nan=False).encode


def finite(value: Any) -> Any:
    """JSON has no NaN or infinity, so they become null."""
    if isinstance(value, dict):
        return {key: finite(item) for key, item in value.items()}
    return None if isinstance(value, float) and not isfinite(value) else value


def encode(topic: str, run_id: str | None, seq: int, body: dict[str, Any]) -> bytes:
    """A message as JSON: the version, topic, run, number within the topic and wall time, then the body's keys."""
    head = {"v": VERSION, "topic": topic, "run": run_id, "seq": seq, "wall_time_s": round(time.time(), 6)}
    return _to_json(head | body).encode()


def run_body(info: RunInfo) -> dict[str, Any]:
    """The body of the `run` message, which describes the run, its channels and its limits."""
    about = {"case": info.case, "step_s": info.step_s, "steps": info.steps, "risk": info.risk}
    return about | {"channels": list(map(channel_body, info.channels)), "limits": list(map(limit_body, info.limits))}


def channel_body(channel: Channel) -> dict[str, Any]:
    """A channel as the `run` message lists it."""
    return {"name": channel.name, **channel._asdict(), "unit": channel.unit}


def limit_body(limit: Limit) -> dict[str, Any]:
    """A limit as the `run` message lists it, with names in place of channels."""
    names = {"channel": limit.channel.name, "side": side_name(limit), "reach": limit.reach and limit.reach.name}
    return limit._asdict() | names


def side_name(limit: Limit) -> str:
    """Whether a limit is `upper` or `lower`."""
    return "upper" if limit.side == UPPER else "lower"


def event_body(violation: Violation, step: int, *, cut_short: bool = False) -> dict[str, Any]:
    """The body of an `event`: a violation's begin or end. It is `cut_short` if the run ended before it did."""
    state = "begin" if violation.end_s is None else "end"
    numbers = {"worst": finite(violation.worst), "limit": finite(violation.limit)}
    return {"state": state, "step": step, **violation._asdict(), **numbers, "cut_short": cut_short}


def guard_body(note: GuardNote, step_s: int) -> dict[str, Any]:
    """The body of a `guard` message: the note with every key, its step and its sentence."""
    return {"step": note.time_s // step_s, **note._asdict(), **note.to_dict(), "text": note.text}


def guard_note(body: dict[str, Any]) -> GuardNote:
    """The reverse of `guard_body`."""
    return GuardNote.from_dict({key: body[key] for key in GuardNote._fields})


class FrameEncoder:
    """Gives what `encode` would, from a template, since it runs at every step."""

    def __init__(self, run_id: str) -> None:
        self._start = _to_json({"v": VERSION, "topic": "frame", "run": run_id}).encode().removesuffix(b"}")
        self._kinds: dict[int, bytes] = {}

    def __call__(self, frame: Frame, seq: int, wall_time_s: float) -> bytes:
        if (kinds := self._kinds.get(frame.kind_mask)) is None:
            kinds = self._kinds[frame.kind_mask] = _to_json(frame.violated).encode()
        values = self._start, seq, wall_time_s, frame.step, frame.time_s, kinds
        return b'%b,"seq":%d,"wall_time_s":%.6f,"step":%d,"time_s":%d,"violated":%b}' % values


def frame_bytes(frame: Values) -> bytes:
    """A frame's values as little-endian float64, in the order of the run's channels."""
    return frame.vector.astype("<f8", copy=False).tobytes()


def page(run_id: str | None, first: int, messages: list[bytes]) -> bytes:
    """The answer to a fetch: messages of one topic, numbered from `first`."""
    return b'%b,"messages":[%b]}' % (encode("fetch", run_id, first, {})[:-1], b",".join(messages))
