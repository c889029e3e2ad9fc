"""A controller in another process, over ZeroMQ. Whatever it sends or fails to send, the run goes on."""

import logging
import math
import time
from collections import Counter
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, Self

import zmq

from hcng_base.errors import InputError, suggest
from monitoring.feed.wire import finite, frame_bytes, run_body
from monitoring.frames import Frame, RunInfo
from sim.control.actuators import Actuators
from sim.control.link import ControllerError, Decision, Link
from sim.engine.observation import Observation
from sim.engine.simulation import Simulation
from sim.links import zeromq_wire as wire
from sim.links.series import DaysInTurn
from sim.links.zeromq_router import Router

log = logging.getLogger(__name__)
FALLBACKS = ("affine", "hold")
DEADLINE_MS = 1000.0
WAIT_S = 10.0
_READ_AFTER_DEADLINE = 32  # an answer that is already queued still counts, but a flood cannot hold the step
_MOST_CREDIT_S = 10.0  # in each step, for the time that the simulator takes to look ahead
_LOGGED = 20  # lines for each reason
_WHY = {
    "absent": "no controller is connected",
    "late": "the controller missed its deadline",
    "malformed": "the controller's answer could not be read",
    "not_finite": "a set-point was not a finite number",
}


class ControllerLink(Link):
    """Binds at once to `tcp://HOST:PORT`, where the port may be 0 or *. `address` is the one that was bound.

    Among many days, `wait_s` is the wait for a controller on each, and the silence after which a day is lost.
    """

    def __init__(
        self,
        address: str,
        *,
        deadline_ms: float = DEADLINE_MS,
        wait_s: float = WAIT_S,
        fallback: str = "affine",
        keys: str | Path | None = None,
        insecure: bool = False,
    ) -> None:
        if not 0 < deadline_ms < math.inf:
            raise InputError(f"`deadline_ms` is {deadline_ms:g}; expected milliseconds, above 0")
        if not wait_s >= 0:
            raise InputError(f"`wait_s` is {wait_s:g}; expected seconds, from 0 to inf")
        if fallback not in FALLBACKS:
            raise InputError(f"there is no fallback {fallback!r}; {suggest(fallback, FALLBACKS)}")
        self._deadline_ms = deadline_ms
        self._wait_s = wait_s
        self._fallback = fallback
        self._series = DaysInTurn(wait_s)
        self._router = Router(address, keys, insecure)
        self.address = self._router.address
        self._seen: tuple[RunInfo, Observation] | None = None  # the newest observation, with its run
        self._ended: tuple[bytes, str, dict[str, Any]] | None = None  # the last day's controller, run and summary
        self._logged = Counter[str]()
        self._forget()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Free the address."""
        self._router.close()

    def _forget(self) -> None:
        self._peer: bytes | None = None
        self._step = 0
        self._observation: list[bytes] = []
        self._asked: dict[str, float | None] | None = None  # by this step's command
        self._last: dict[str, float] = {}  # the set-points of the last step
        self._guarded: dict[str, float] = {}  # those that the guard changed in this step, as they were before
        self._result: bytes | None = None
        self._failing: str | None = None
        self._fallbacks, self._refused, self._adjusted = (Counter[str]() for _ in range(3))
        self._joins = 0
        self._credit_s = 0.0

    def series(self) -> AbstractContextManager[object]:
        """Each day's `end` is held back until it is known whether another day follows."""
        return self._series.block(self._end_series)

    def start(self, simulation: Simulation, paced: bool) -> None:
        """Wait for a controller to join."""
        self._router.begin_run()
        if self._peer is not None:
            self._send_end(more=True)
        self._forget()
        self._series.begin_day()
        self._simulation = simulation
        self._paced = paced
        self._run_id = simulation.info.run_id
        self._actuators = Actuators(simulation)
        about = {
            "actuators": self._actuators.describe(),
            "plan": simulation.plan and wire.plan_body(simulation.plan),
            "paced": paced,
            "deadline_ms": self._deadline_ms,
            "fallback": self._fallback,
        }
        self._description = wire.encode("description", self._run_id, run_body(simulation.info) | about)
        if self._ended is None:
            log.info("Waiting up to %g s for a controller at %s", self._wait_s, self.address)
        until_s = time.monotonic() + self._wait_s
        while self._peer is None and time.monotonic() < until_s:
            self._receive(until_s)
        if self._peer is None and self._series.under_way:
            raise ControllerError(f"no controller joined at {self.address} within {self._wait_s:g} s")

    def decide(self, observation: Observation) -> Decision:
        """Send the observation, and wait for the command or the deadline."""
        # On each of many days a controller is made afresh, or restarted, so its first answer may take long.
        setting_up = self._series.under_way and not self._observation
        self._step = observation.step
        self._seen = self._simulation.info, observation
        self._asked = None
        self._guarded = {}
        head = {"step": self._step, "time_s": observation.time_s, "error_mw": finite(observation.error_mw)}
        self._observation = [
            wire.encode("observation", self._run_id, head),
            frame_bytes(observation.frame),
            frame_bytes(observation.setpoints),
        ]
        self._send_result()
        if self._peer is not None:
            self._send(self._peer, *self._observation)
        asked_s = time.monotonic()
        failure = self._await_command(asked_s + max(self._deadline_ms / 1000, setting_up * self._series.silence_s))
        if not setting_up:
            self._series.note(self._step, asked_s, answered=failure is None)
        decision = self._decision(failure)
        self._last = dict(decision.setpoints or {})
        self._note(decision.fallback)
        return decision

    def _decision(self, failure: str | None) -> Decision:
        held = self._last if self._fallback == "hold" else {}
        if self._asked is None:
            return Decision(held or None, failure)
        names = self._actuators.names
        known = {name: value for name, value in self._asked.items() if name in names}
        setpoints = {name: value for name, value in known.items() if value is not None}
        if len(setpoints) < len(known):
            failure = "not_finite"
            setpoints = {name: value for name, value in held.items() if name in known} | setpoints
        unknown: tuple[str, ...] = ()
        if len(known) < len(self._asked):
            unknown = tuple(wire.printable(name) for name in self._asked if name not in names)
            if not self._logged["unknown"]:
                self._warn("unknown", "%r is no actuator, so it is ignored; %s", unknown[0], suggest(unknown[0], names))
        return Decision(setpoints or None, failure, unknown=unknown)

    def guarded(self, decision: Decision) -> None:
        """Keep the guard's changes for the step's result."""
        self._guarded = {move.setpoint: move.asked for move in decision.guard_moves}

    def applied(self, frame: Frame) -> None:
        """Tell the controller what each of its set-points delivered, and any other that the guard changed."""
        if self._asked is None or self._peer is None:
            return
        answers = self._actuators.outcomes({**self._guarded, **self._asked}, frame, self._guarded)
        for answer in answers.values():
            if (reason := answer["reason"]) != "ok":
                self._adjusted[reason] += 1
        body = {"step": frame.step, "accepted": True, "reason": "ok", "setpoints": answers}
        self._result = wire.encode("result", self._run_id, body)
        if self._paced:  # in lockstep it leaves with the next observation, which wakes the controller only once
            self._send_result()

    def _send_result(self) -> None:
        result = self._result
        self._result = None
        if result and self._peer is not None:
            self._send(self._peer, result)

    def finish(self) -> dict[str, Any]:
        """The link's counts, under `controller`."""
        self._send_result()
        if self._peer is not None:
            self._ended = self._peer, self._run_id, finite(self._simulation.summary())
        if not self._series.under_way:
            self._end_series()
        authenticator = self._router.authenticator
        counts = {
            "joins": self._joins,
            "disconnects": self._router.disconnects(),
            "unknown_keys": authenticator.refused if authenticator else 0,
            "fallback_steps_by_reason": dict(self._fallbacks),
            "refused_messages_by_reason": dict(self._refused),
            "adjusted_setpoints_by_reason": dict(self._adjusted),
        }
        return {"controller": counts}

    def _send_end(self, *, more: bool) -> None:
        self._router.heartbeat = None
        if self._ended:
            peer, run_id, summary = self._ended
            self._send(peer, wire.encode("end", run_id, {"summary": summary, "more": more}))

    def _end_series(self) -> None:
        """Also of a single run. A controller that slept through the last days is told too, or it would wait on."""
        self._send_end(more=False)
        self._peer = self._ended = self._seen = None
        self._logged.clear()

    def _await_command(self, until_s: float) -> str | None:
        """Returns why there is none. In lockstep an absent controller is waited for too, or it could never rejoin."""
        self._credit_s = 0.0
        spare = _READ_AFTER_DEADLINE
        self._garbled = False
        while self._asked is None and not self._garbled and spare:
            due_s = 0.0 if self._paced and self._peer is None else until_s
            received = self._receive(due_s + self._credit_s)
            if self._asked is None and time.monotonic() >= due_s + self._credit_s:
                spare = spare - 1 if received else 0
        if self._asked is not None:
            return None
        return "malformed" if self._garbled else "absent" if self._peer is None else "late"

    def _receive(self, until_s: float) -> bool:
        """Deal with one message, if one comes soon."""
        received = self._router.receive(until_s - time.monotonic())
        if received is None:
            return False
        peer, *parts = received
        try:
            message = wire.decode(parts)
        except wire.RefusalError as refusal:
            self._garbled = peer == self._peer
            self._refuse(peer, refusal.reason, refusal.detail)
        else:
            handle = {"command": self._command, "hello": self._join, "ahead": self._look_ahead}[message["type"]]
            handle(peer, message)
        return True

    def _join(self, peer: bytes, hello: dict[str, Any]) -> None:
        if not self._send(peer, self._description) or peer == self._peer:
            return
        if self._peer is not None:
            body = {"reason": "replaced", "detail": "another controller has said hello"}
            self._send(self._peer, wire.encode("refused", self._run_id, body))
        self._peer = peer
        self._joins += 1
        beating = hello.get("heartbeats") is True
        self._router.heartbeat = (peer, wire.encode("heartbeat", self._run_id, {})) if beating else None
        name = hello.get("name")
        if self._ended is None or self._observation:  # not at the start of each of many days
            self._say(logging.INFO, "join", "controller %.60r joined", name if isinstance(name, str) else "unnamed")
        if self._observation:
            self._send(peer, *self._observation)

    def _command(self, peer: bytes, command: dict[str, Any]) -> None:
        asked = {name: wire.number(value) for name, value in command["setpoints"].items()}
        step = command["step"]
        if command["run"] != self._run_id:
            reason = "old_run"
        elif peer != self._peer:
            reason = "not_joined"
        elif step != self._step:
            reason = "old_step" if step < self._step else "future_step"
        else:
            self._asked = asked
            return
        self._refused[reason] += 1
        self._warn(reason, "refused a command for step %.20s (%s)", step, reason)
        answers = {name: {"asked": value, "applied": None, "reason": reason} for name, value in asked.items()}
        body = {"step": step, "accepted": False, "reason": reason, "setpoints": answers}
        self._send(peer, wire.encode("result", self._run_id, body))

    def _look_ahead(self, peer: bytes, request: dict[str, Any]) -> None:
        """In lockstep, the time that this takes does not count against the controller's deadline."""
        began_s = time.monotonic()
        try:
            parts = wire.ahead_parts(request, *self._seen_at(request["run"], request["step"]))
        except InputError as error:
            self._refuse(peer, "ahead", str(error), id=request.get("id"))
            return
        self._send(peer, *parts)
        if not self._paced:
            self._credit_s = min(self._credit_s + time.monotonic() - began_s, _MOST_CREDIT_S)

    def _seen_at(self, run_id: str, step: int) -> tuple[RunInfo, Observation]:
        """A controller that is late may look ahead from an earlier step, even of a day that it has lost."""
        if self._seen:
            info, newest = self._seen
            if run_id == info.run_id and 1 <= step <= newest.step:
                return info, newest._replace(step=step)
        raise InputError("that run is over, or has not reached that step; look ahead from the newest observation")

    def _refuse(self, peer: bytes, reason: str, detail: str, **more: Any) -> None:
        self._refused[reason] += 1
        self._warn(f"refused {reason}", "refused a message (%s): %s", reason, detail)
        self._send(peer, wire.encode("refused", self._run_id, {"reason": reason, "detail": detail, **more}))

    def _send(self, peer: bytes, *parts: bytes) -> bool:
        """Never blocks: a peer that does not read loses messages."""
        fault = self._router.send(peer, *parts)
        if fault == zmq.EHOSTUNREACH and peer == self._peer:
            self._peer = None
        return not fault

    def _note(self, failure: str | None) -> None:
        """Every fallback is counted, and each change of reason is logged."""
        if failure:
            self._fallbacks[failure] += 1
        if failure and failure != self._failing:
            action = "holding the last set-points" if self._fallback == "hold" else "falling back to the plan"
            self._warn(failure, "%s (%s); %s", _WHY[failure], failure, action)
        elif self._failing and not failure:
            self._say(logging.INFO, "back", "the controller is in control again")
        self._failing = failure

    def _warn(self, topic: str, text: str, *values: object) -> None:
        self._say(logging.WARNING, topic, text, *values)

    def _say(self, level: int, topic: str, text: str, *values: object) -> None:
        self._logged[topic] += 1
        if self._logged[topic] <= _LOGGED:
            last = "; no more of these are logged" if self._logged[topic] == _LOGGED else ""
            log.log(level, f"Step %d: {text}{last}", self._step, *values)
