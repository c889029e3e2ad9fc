"""A feed's messages as lines of text: for people, or as JSON."""

import json
import time
from collections.abc import Iterable, Iterator, Sequence
from fnmatch import fnmatchcase
from typing import Any

import numpy as np

from hcng_base.errors import InputError, suggest
from monitoring.feed.subscriber import Message
from monitoring.feed.wire import finite, guard_note
from monitoring.frames import Values
from monitoring.guard_counts import guard_acts, guard_text
from monitoring.guard_news import GuardNews

_LINE_EVERY_S = 3600
_LINE_EVERY_WALL_S = 1.0
_LEAST_LAG_S = 1.0  # that is worth showing


def json_lines(messages: Iterable[Message], patterns: Sequence[str]) -> Iterator[str]:
    """Every message with its `lag_s`. A frame gains the `values` of the chosen channels, or of the system's own."""
    chosen: list[str] = []
    for message in messages:
        topic, body, values = message
        if topic == "run":
            chosen = _matching(body, patterns) or [c["name"] for c in body["channels"] if c["kind"] == "system"]
        shown = body if values is None else body | {"values": {name: finite(values[name]) for name in chosen}}
        yield json.dumps(shown | {"lag_s": finite(message.lag_s)}, separators=(",", ":"))


def readable_lines(messages: Iterable[Message], patterns: Sequence[str]) -> Iterator[str]:
    """Every event, the guard's news, and a frame for each simulated hour or second of waiting, whichever is first."""
    chosen: list[str] = []
    units: dict[str, str] = {}
    due_s = 0
    due_wall_s = 0.0
    news = GuardNews()
    for message in messages:
        topic, body, values = message
        if topic == "run":
            chosen = _matching(body, patterns)
            units = {c["name"]: c["unit"] for c in body["channels"]}
            line = _run_line(body)
        elif topic == "event":
            line = _event_line(body, units[body["channel"]])
        elif topic == "guard" and news.is_news(guard_note(body)):
            line = f"{_clock(body['time_s'])}  guard: {body['text']}"
        elif topic == "end":
            line = _end_line(body["summary"])
        elif values is not None and (body["time_s"] >= due_s or time.monotonic() >= due_wall_s):
            due_s = (body["time_s"] // _LINE_EVERY_S + 1) * _LINE_EVERY_S
            due_wall_s = time.monotonic() + _LINE_EVERY_WALL_S
            readings = [f"{name} {_amount(values[name], units[name])}" for name in chosen] or _overview(values)
            state = "violating " + ", ".join(body["violated"]) if body["violated"] else "within limits"
            line = "  ".join([_clock(body["time_s"]), f"step {body['step']}", *readings, state])
        else:
            continue
        if topic in ("frame", "event", "guard") and (lag_s := message.lag_s or 0.0) >= _LEAST_LAG_S:
            line += f"  (lag {lag_s:.1f} s)"
        yield "".join(c if c.isprintable() else ascii(c)[1:-1] for c in line)  # a name must not steer the terminal


def _matching(run: dict[str, Any], patterns: Sequence[str]) -> list[str]:
    names = [channel["name"] for channel in run["channels"]]
    chosen = []
    for pattern in patterns:
        matches = [name for name in names if name == pattern or fnmatchcase(name, pattern)]
        if not matches:
            raise InputError(f"`patterns` {pattern!r} matches no channel of this run; {suggest(pattern, names)}")
        chosen += matches
    return list(dict.fromkeys(chosen))


def _clock(time_s: int) -> str:
    return f"{time_s // 3600:02}:{time_s // 60 % 60:02}:{time_s % 60:02}"


def _amount(value: float | None, unit: str) -> str:
    return "no reading" if finite(value) is None else f"{value:.6g} {unit}".rstrip()


def _overview(values: Values) -> list[str]:
    parts = []
    if "system/renewables/error_mw" in values and values["system/renewables/forecast_mw"]:
        parts.append(f"error {values['system/renewables/error_mw']:+.1f} MW")
    nodes = values.channels.where("node", "hvf")
    if len(nodes):
        parts.append(f"highest HVF {100 * np.max(values.vector[nodes]):.1f} %")
    nodes = values.channels.where("node", "pressure_bar")
    if len(nodes):
        parts.append(f"lowest pressure {np.min(values.vector[nodes]):.2f} bar")
    return parts


def _run_line(run: dict[str, Any]) -> str:
    promise = "no plan" if run["risk"] is None else f"planned for a risk of {100 * run['risk']:g} %"
    return f"Run {run['run']} of {run['case']}: {run['steps']} steps of {run['step_s']} s, {promise}"


def _event_line(event: dict[str, Any], unit: str) -> str:
    against = f"{_amount(event['worst'], unit)}, limit {_amount(event['limit'], unit)}"
    if event["state"] == "begin":
        return f"{_clock(event['start_s'])}  {event['kind']} violation begins: {event['channel']} at {against}"
    how = "lasts to the end" if event["cut_short"] else "ends"
    began = f"since {_clock(event['start_s'])}"
    return f"{_clock(event['end_s'])}  {event['kind']} violation {how}: {event['channel']} {began}, worst {against}"


def _end_line(summary: dict[str, Any]) -> str:
    how = "ended" if summary["complete"] else "was stopped"
    if guard_acts(summary):
        minutes = f"{summary['plant_violation_minutes']:,.10g} min beyond the plant's limits"
        return f"Run {how} after {summary['steps']} steps, with {minutes}. Guard: {guard_text(summary)}"
    return f"Run {how} after {summary['steps']} steps, of which {100 * summary['violation_rate']:.2f} % broke a limit"
