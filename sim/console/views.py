"""What each role is told. All that the server sends about a run passes through here, or through its `Trends`."""

import hashlib
import json
from bisect import bisect_right
from functools import cached_property
from math import isfinite
from typing import Any

import numpy as np

from hcng_base.errors import InputError
from monitoring.console.layout import diagrams, looks
from monitoring.feed.wire import channel_body, limit_body, side_name
from monitoring.frames import Frame
from monitoring.limits.alarms import WARNING, Alarm, bound_at, priority, watched_limits
from plant_models.channels import Channels
from scenarios.checks.targets import Targets
from scenarios.schema.script import EVENT_KINDS
from sim.console.commands import INSTRUCTOR, RIGHTS
from sim.console.operator_actions import LOG_LENGTH
from sim.console.state import DEBRIEF_PAGE, REPORT_PAGE, ConsoleSource, ConsoleState
from sim.console.trends import Trends, numbers
from sim.control.actuators import Actuators

API_FORMAT = 1


def encode(content: Any) -> bytes:
    """As JSON, with null for what is not finite."""
    try:
        return json.dumps(content, separators=(",", ":"), allow_nan=False).encode()
    except ValueError:
        return encode(json.loads(json.dumps(content), parse_constant=lambda name: None))


class View:
    def __init__(self, source: ConsoleSource, role: str) -> None:
        self.role, self._source, self._info = role, source, source.simulation.info
        self._instructing = role == INSTRUCTOR
        # A scripted leak has a channel from the start, which would give it away.
        self._channels = Channels(c for c in self._info.channels if self._instructing or c.kind != "leak")
        self._places = np.array([self._info.channels.places[name] for name in self._channels.names], int)
        self._limits = watched_limits(self._info)
        self._latest: tuple[ConsoleState | None, str, bytes] = (None, "", b"")
        self.trends = Trends(source, self._channels, measured=not self._instructing)

    @cached_property
    def about(self) -> bytes:
        source, info, exercise = self._source, self._info, self._source.exercise
        told = ["title", "briefing", "goals", "start_s", "end_s"] + ["name"] * self._instructing  # a name may be a hint
        about = {
            **{"format": API_FORMAT, "role": self.role, "mode": "live" if source.live else "recording"},
            **{"case": info.case, "step_s": info.step_s, "risk": info.risk},
            **{"first_step": source.first_step, "last_step": source.last_step},
            "commands": [*RIGHTS[self.role]] if source.live else [],
            "channels": [channel_body(channel) for channel in self._channels],
            "limits": [limit_body(limit) for limit in info.limits],
            "setpoints": Actuators(source.simulation).describe(),
            "diagrams": diagrams(source.simulation.case.unscripted()),
            "kinds": looks(source.simulation.case),
            "exercise": exercise and {key: getattr(exercise, key) for key in told},
            "event_kinds": self._event_kinds() if self._instructing and source.live else {},
        }
        return encode(about)

    def _event_kinds(self) -> dict[str, Any]:
        targets = Targets.of_case(self._source.simulation.case)
        kinds = {kind: {**keys._asdict(), "targets": targets.find(kind, "*")} for kind, keys in EVENT_KINDS.items()}
        return {kind: described for kind, described in kinds.items() if described["targets"]}

    def state(self, step: int | None = None) -> tuple[str, bytes]:
        """The version is a digest of the content, so it tells a trainee nothing of what else the instructor did."""
        state = self._source.state
        if step is None and self._latest[0] is state:
            return self._latest[1:]
        if step is not None and not 0 <= step <= state.step:
            raise InputError(f"step is {step}; expected from 0 to {state.step}, the last one taken")
        body = encode(self._state(state, state.step if step is None else step))
        version = hashlib.sha256(body).hexdigest()[:16]
        body = b'{"version":"%s",%s' % (version.encode(), body[1:])
        if step is None:
            self._latest = state, version, body
        return version, body

    def pages(self, state: ConsoleState) -> list[str]:
        allowed = (DEBRIEF_PAGE, REPORT_PAGE) if self._instructing else (DEBRIEF_PAGE,)
        return [name for name in allowed if state.status == "finished" and (self._source.folder / name).is_file()]

    def _state(self, state: ConsoleState, step: int) -> dict[str, Any]:
        record, step_s = state.history[step], self._info.step_s
        then, frame = state if step == state.step else record, record.frame if self._instructing else record.measured
        logged = bisect_right(state.log, frame.time_s, key=lambda entry: entry.time_s)
        log = state.log[max(logged - LOG_LENGTH, 0) : logged]
        points = state.points if self._instructing else ()
        failure = state.failure if self._instructing else state.failure and "the session failed; ask the instructor"
        return {
            **{"status": state.status, "speed": state.speed, "lag_s": state.lag_s, "take": state.rewinds},
            **{"step": step, "time_s": frame.time_s, "latest_step": state.step},
            "values": numbers(frame.vector[self._places]),
            "violated": frame.violated,
            "violation_rate": record.violating_steps / max(step - self._source.first_step, 1),
            "alarms": [self._alarm(alarm, record.measured) for alarm in then.alarms],
            "overrides": [override._asdict() for override in then.overrides],
            "log": [entry._asdict() for entry in log if self._instructing or entry.do != "inject"],
            "points": [{"name": name, "step": at, "time_s": at * step_s} for name, at in points],
            "events": self._events(state),
            **{"result": state.result, "pages": self.pages(state), "failure": failure},
        }

    def _alarm(self, alarm: Alarm, frame: Frame) -> dict[str, Any]:
        limit = self._limits[alarm.row]
        channel, value = limit.channel, frame[limit.channel.name]
        return {
            **{"id": alarm.id, "channel": channel.name, "kind": limit.kind, "element": channel.element},
            **{"side": side_name(limit), "level": "warning" if alarm.level == WARNING else "violation"},
            **{"priority": priority(limit.kind, alarm.level), "active": alarm.active},
            **{"acknowledged": alarm.acknowledged, "since_s": alarm.since_s},
            **{"value": value if isfinite(value) else None, "limit": bound_at(limit, frame), "unit": channel.unit},
        }

    def _events(self, state: ConsoleState) -> list[dict[str, Any]]:
        if not self._instructing and state.status != "finished":
            return []
        events = [
            event.model_dump(exclude_defaults=True) | {"injected": injected}
            for injected, group in ((False, self._source.simulation.case.events), (True, state.injected))
            for event in group
            if self._instructing or event.start_s < state.step * self._info.step_s
        ]
        return sorted(events, key=lambda event: event["start_s"])
