"""A controller in another process, over ZeroMQ. Whatever it sends or fails to send, the run goes on."""

import logging
import math
import time
from collections import Counter
from pathlib import Path
from typing import Any, Self

import zmq

from hcng_base.errors import InputError, suggest
from monitoring.addresses import cannot_listen, zmq_address
from monitoring.feed.keys import Authenticator
from monitoring.feed.wire import finite, frame_bytes, run_body
from monitoring.frames import Frame
from sim.control.actuators import Actuators
from sim.control.link import Decision, Link
from sim.engine.observation import Observation
from sim.engine.simulation import Simulation
from sim.links import zeromq_wire as wire

log = logging.getLogger(__name__)
FALLBACKS = ("affine", "hold")
DEADLINE_MS = 1000.0
WAIT_S = 10.0
_CUT_OFF_BYTES = 16 << 20  # ZeroMQ drops the connection rather than take a larger part into memory
_QUEUED_IN, _QUEUED_OUT = 16, 1000  # messages, for each connection
_READ_AFTER_DEADLINE = 32  # an answer that is already queued still counts, but a flood cannot hold the step
_LONGEST_POLL_S = 0.1  # a signal that lands on another thread does not end a poll
_FLUSH_MS = 250
_LOGGED = 20  # lines for each reason
_MORE = int(zmq.SNDMORE | zmq.NOBLOCK)
_NO_WAIT = int(zmq.NOBLOCK)
_WHY = {
    "absent": "no controller is connected",
    "late": "the controller missed its deadline",
    "malformed": "the controller's answer could not be read",
    "not_finite": "a set-point was not a finite number",
}


class ControllerLink(Link):
    """Binds at once to `tcp://HOST:PORT`, where the port may be 0 or *. `address` is the one that was bound."""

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
        wanted = zmq_address(address, "the controller's address", insecure=insecure or keys is not None)
        self._authenticator = None if keys is None else Authenticator(keys)
        self._context = zmq.Context()
        self._socket = socket = self._context.socket(zmq.ROUTER)
        socket.rcvhwm = _QUEUED_IN
        socket.sndhwm = _QUEUED_OUT
        socket.maxmsgsize = _CUT_OFF_BYTES
        socket.router_mandatory = True
        socket.router_handover = True
        socket.ipv6 = wanted.ipv6
        self._monitor = socket.get_monitor_socket(zmq.EVENT_DISCONNECTED)
        if self._authenticator:
            self._authenticator.secure(socket)
        try:
            socket.bind(f"tcp://{wanted}")
        except zmq.ZMQError as error:
            self.close()
            raise cannot_listen("the controller's address", address, zmq.strerror(error.errno or 0)) from None
        self.address = socket.getsockopt_string(zmq.LAST_ENDPOINT)
        self._poller = zmq.Poller()
        self._poller.register(socket, zmq.POLLIN)
        self._poller.register(self._monitor, zmq.POLLIN)
        self._forget()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        if not self._socket.closed:
            self._socket.disable_monitor()
            self._monitor.close(linger=0)
            self._socket.close(linger=_FLUSH_MS)
            self._context.term()

    def _forget(self) -> None:
        self._peer: bytes | None = None
        self._step = 0
        self._observation: list[bytes] = []
        self._asked: dict[str, float | None] | None = None  # by this step's command
        self._last: dict[str, float] = {}  # the set-points of the last step
        self._result: bytes | None = None
        self._failing: str | None = None
        self._fallbacks, self._refused, self._adjusted, self._logged = (Counter[str]() for _ in range(4))
        self._joins = self._disconnects = 0
        self._sending = False

    def start(self, simulation: Simulation, paced: bool) -> None:
        self._forget()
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
        log.info("Waiting up to %g s for a controller at %s", self._wait_s, self.address)
        until_s = time.monotonic() + self._wait_s
        while self._peer is None and time.monotonic() < until_s:
            self._receive(until_s)

    def decide(self, observation: Observation) -> Decision:
        self._step = observation.step
        self._asked = None
        head = {"step": self._step, "time_s": observation.time_s, "error_mw": finite(observation.error_mw)}
        self._observation = [
            wire.encode("observation", self._run_id, head),
            frame_bytes(observation.frame),
            frame_bytes(observation.setpoints),
        ]
        self._send_result()
        if self._peer is not None:
            self._send(self._peer, *self._observation)
        failure = self._await_command()
        setpoints = dict(self._last) if self._fallback == "hold" and failure else {}
        if self._asked is not None:
            names = self._actuators.names
            known = {name: value for name, value in self._asked.items() if name in names}
            setpoints = {name: value for name, value in known.items() if value is not None}
            if len(setpoints) < len(known):
                failure = "not_finite"
                if self._fallback == "hold":
                    setpoints = {name: value for name, value in self._last.items() if name in known} | setpoints
        self._last = setpoints
        self._note(failure)
        return Decision(setpoints or None, failure)

    def applied(self, frame: Frame) -> None:
        if self._asked is None or self._peer is None:
            return
        answers = self._actuators.outcomes(self._asked, frame)
        for name, answer in answers.items():
            if (reason := answer["reason"]) != "ok":
                self._adjusted[reason] += 1
                if reason == "unknown":
                    self._warn(reason, "the controller set %.80r, which is no actuator", name)
        body = {"step": frame.step, "accepted": True, "reason": "ok", "setpoints": answers}
        self._result = wire.encode("result", self._run_id, body)
        if self._paced:  # in lockstep it leaves with the next observation, which wakes the controller only once
            self._send_result()

    def _send_result(self) -> None:
        result = self._result
        self._result = None
        if result and self._peer is not None and not self._sending:
            self._send(self._peer, result)

    def finish(self) -> dict[str, Any]:
        self._send_result()
        if self._peer is not None and not self._sending:  # Ctrl-C may have cut a message short
            self._send(self._peer, wire.encode("end", self._run_id, {"summary": finite(self._simulation.summary())}))
        self._count_disconnects()
        counts = {
            "joins": self._joins,
            "disconnects": self._disconnects,
            "unknown_keys": self._authenticator.refused if self._authenticator else 0,
            "fallback_steps_by_reason": dict(self._fallbacks),
            "refused_messages_by_reason": dict(self._refused),
            "adjusted_setpoints_by_reason": dict(self._adjusted),
        }
        return {"controller": counts}

    def _await_command(self) -> str | None:
        """Returns why there is none. In lockstep an absent controller is waited for too, or it could never rejoin."""
        until_s = time.monotonic() + self._deadline_ms / 1000
        spare = _READ_AFTER_DEADLINE
        self._garbled = False
        while self._asked is None and not self._garbled and spare:
            due_s = 0.0 if self._paced and self._peer is None else until_s
            received = self._receive(due_s)
            if self._asked is None and time.monotonic() >= due_s:
                spare = spare - 1 if received else 0
        if self._asked is not None:
            return None
        return "malformed" if self._garbled else "absent" if self._peer is None else "late"

    def _receive(self, until_s: float) -> bool:
        """Deal with one message, if one comes soon."""
        wait_s = min(max(until_s - time.monotonic(), 0), _LONGEST_POLL_S)
        ready = dict(self._poller.poll(math.ceil(1000 * wait_s)))
        if self._monitor in ready:
            self._count_disconnects()
        if self._socket not in ready:
            return False
        peer, *parts = self._socket.recv_multipart()
        try:
            message = wire.decode(parts)
        except wire.RefusalError as refusal:
            self._garbled = peer == self._peer
            self._refuse(peer, refusal.reason, refusal.detail)
        else:
            (self._join if message["type"] == "hello" else self._command)(peer, message)
        return True

    def _join(self, peer: bytes, hello: dict[str, Any]) -> None:
        if not self._send(peer, self._description) or peer == self._peer:
            return
        if self._peer is not None:
            body = {"reason": "replaced", "detail": "another controller has said hello"}
            self._send(self._peer, wire.encode("refused", self._run_id, body))
        self._peer = peer
        self._joins += 1
        name = hello.get("name")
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

    def _refuse(self, peer: bytes, reason: str, detail: str) -> None:
        self._refused[reason] += 1
        self._warn(f"refused {reason}", "refused a message (%s): %s", reason, detail)
        self._send(peer, wire.encode("refused", self._run_id, {"reason": reason, "detail": detail}))

    def _send(self, peer: bytes, *parts: bytes) -> bool:
        """Never blocks: a peer that does not read loses messages."""
        send = self._socket.send
        self._sending = True
        sent = True
        try:
            for part in (peer, *parts[:-1]):
                send(part, _MORE)
            send(parts[-1], _NO_WAIT)
        except zmq.ZMQError as error:
            if error.errno not in (zmq.EAGAIN, zmq.EHOSTUNREACH):
                raise
            if error.errno == zmq.EHOSTUNREACH and peer == self._peer:
                self._peer = None
            sent = False
        self._sending = False
        return sent

    def _count_disconnects(self) -> None:
        for _ in range(_QUEUED_OUT):
            if not self._monitor.poll(0):
                return
            self._monitor.recv_multipart()
            self._disconnects += 1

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
