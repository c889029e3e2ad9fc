"""The controller link's messages, as docs/controllers.md specifies them. Within a version, keys are only added."""

import json
from typing import Any

import numpy as np

from dispatch.plan import Plan
from hcng_base.errors import InputError
from monitoring.frames import RunInfo
from sim.engine.observation import Observation

VERSION = 1
LARGEST_BYTES = 1 << 20
_LARGEST_VALUE = 1e9  # far beyond any device, and far from overflowing once squared
_MOST_AHEAD_VALUES = 1 << 25  # 256 MiB
_LONGEST_NAME = 120
_OF_A_STEP = (("run", str, "a string"), ("step", int, "an integer"))
_REQUIRED = {"hello": (), "command": (*_OF_A_STEP, ("setpoints", dict, "an object")), "ahead": _OF_A_STEP}

_to_json = json.JSONEncoder(separators=(",", ":"), allow_nan=False).encode


class RefusalError(Exception):
    """A message that cannot be read. `reason` is for programs, and `detail` for people."""

    def __init__(self, reason: str, detail: str) -> None:
        self.reason = reason
        self.detail = detail


def encode(kind: str, run_id: str, body: dict[str, Any]) -> bytes:
    return _to_json({"v": VERSION, "type": kind, "run": run_id, **body}).encode()


def decode(parts: list[bytes]) -> dict[str, Any]:
    """A well-formed `hello`, `command` or `ahead`."""
    if (size := sum(map(len, parts))) > LARGEST_BYTES:
        raise RefusalError("oversized", f"the message has {size} bytes; expected up to {LARGEST_BYTES}")
    if len(parts) != 1:
        raise RefusalError("malformed", f"the message has {len(parts)} parts; send one, from a DEALER socket")
    try:
        message = json.loads(parts[0].decode())
    except (ValueError, RecursionError) as error:
        cut = parts[0].startswith(b"{") and parts[0].count(b"{") > parts[0].count(b"}")
        raise RefusalError("truncated" if cut else "malformed", f"expected JSON in UTF-8: {error!s:.100}") from None
    if not isinstance(message, dict) or type(message.get("v")) is not int:
        raise RefusalError("malformed", f'expected a JSON object with "v": {VERSION}')
    if message["v"] != VERSION:
        raise RefusalError("version", f"v is {message['v']!r:.20}; this simulator speaks version {VERSION}")
    kind = message.get("type")
    if not isinstance(kind, str) or kind not in _REQUIRED:
        raise RefusalError("malformed", 'type must be "hello", "command" or "ahead"')
    for key, expected, name in _REQUIRED[kind]:
        if type(message.get(key)) is not expected:
            raise RefusalError("malformed", f"{key} must be {name} in a message of type {kind}")
    if kind == "ahead" and type(message.get("id", 0)) is not int:
        raise RefusalError("malformed", "id must be an integer in a message of type ahead")
    return message


def number(value: object) -> float | None:
    """None for anything that a device could not take: NaN, infinities, absurd sizes, text and the like."""
    if type(value) is float or type(value) is int:
        return float(value) if abs(value) <= _LARGEST_VALUE else None
    return None


def printable(name: str) -> str:
    """A name that a controller made up, made fit for a log or a file."""
    return "".join(c if c.isprintable() else "?" for c in name[:_LONGEST_NAME])


def ahead_parts(request: dict[str, Any], info: RunInfo, observation: Observation) -> list[bytes]:
    """The answer to an `ahead`: its names, and a table with a row for each. Raises `InputError` if there is none."""
    hours = _amount(request, "hours", 4.0)
    every_s = _amount(request, "every_s", None)
    _require_sendable(info, observation, hours, every_s)
    ahead = observation.ahead(hours, every_s)
    totals = ahead.time_s, ahead.forecast_mw, ahead.band_low_mw, ahead.band_high_mw
    table = np.array([*totals, *ahead.conditions.values(), *ahead.setpoints.values()], "<f8")
    head = {
        "step": observation.step,
        "id": request.get("id"),
        "times": len(ahead.time_s),
        "conditions": list(ahead.conditions),
        "setpoints": list(ahead.setpoints),
    }
    return [encode("ahead", request["run"], head), table.tobytes()]


def _amount(request: dict[str, Any], key: str, default: Any) -> Any:
    if request.get(key) is None:
        return default
    if (value := number(request[key])) is None:
        raise InputError(f"`{key}` is {request[key]!r:.40}; expected a number, up to {_LARGEST_VALUE:g}")
    return value


def _require_sendable(info: RunInfo, observation: Observation, hours: float, every_s: float | None) -> None:
    """The size is worked out first, so that no request can use up the simulator's memory."""
    now = observation.ahead(0.0, every_s)
    span_s = min(3600 * hours, (info.steps - observation.step) * info.step_s)
    values = (span_s // (every_s or info.step_s) + 1) * (4 + len(now.conditions) + len(now.setpoints))
    if values > _MOST_AHEAD_VALUES:
        raise InputError(
            f"that look ahead has {values:,.0f} values, and a message holds {_MOST_AHEAD_VALUES:,}; "
            "ask for fewer `hours`, or a longer `every_s`"
        )


def plan_body(plan: Plan) -> dict[str, Any]:
    return {
        "knots_s": plan.outlook.knots_s.tolist(),
        "band_low_mw": plan.band.low_mw.tolist(),
        "band_high_mw": plan.band.high_mw.tolist(),
        "setpoints": {name: {key: row.tolist() for key, row in rule} for name, rule in plan.setpoints.items()},
    }
