"""The controller link's messages, as docs/controllers.md specifies them. Within a version, keys are only added."""

import json
from typing import Any

from dispatch.plan import Plan

VERSION = 1
LARGEST_BYTES = 1 << 20
_LARGEST_VALUE = 1e9  # far beyond any device, and far from overflowing once squared

_to_json = json.JSONEncoder(separators=(",", ":"), allow_nan=False).encode


class RefusalError(Exception):
    """A message that cannot be read. `reason` is for programs, and `detail` for people."""

    def __init__(self, reason: str, detail: str) -> None:
        self.reason = reason
        self.detail = detail


def encode(kind: str, run_id: str, body: dict[str, Any]) -> bytes:
    return _to_json({"v": VERSION, "type": kind, "run": run_id, **body}).encode()


def decode(parts: list[bytes]) -> dict[str, Any]:
    """A well-formed `hello` or `command`."""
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
    if message.get("type") == "command":
        for key, kind, name in (
            ("run", str, "a string"),
            ("step", int, "an integer"),
            ("setpoints", dict, "an object"),
        ):
            if type(message.get(key)) is not kind:
                raise RefusalError("malformed", f"a command's {key} must be {name}")
    elif message.get("type") != "hello":
        raise RefusalError("malformed", 'type must be "hello" or "command"')
    return message


def number(value: object) -> float | None:
    """None for anything that a device could not take: NaN, infinities, absurd sizes, text and the like."""
    if type(value) is float or type(value) is int:
        return float(value) if abs(value) <= _LARGEST_VALUE else None
    return None


def plan_body(plan: Plan) -> dict[str, Any]:
    return {
        "knots_s": plan.outlook.knots_s.tolist(),
        "band_low_mw": plan.band.low_mw.tolist(),
        "band_high_mw": plan.band.high_mw.tolist(),
        "setpoints": {name: {key: row.tolist() for key, row in rule} for name, rule in plan.setpoints.items()},
    }
