"""Publishing a run over ZeroMQ, so that no subscriber can hold it up and each can fetch what it missed.

One XPUB socket does both: a subscriber asks for a page of old messages by subscribing to a topic that names it.
"""

import re
import threading
import time
from pathlib import Path
from typing import Any, Self

import zmq

from monitoring.addresses import cannot_listen, zmq_address
from monitoring.feed import wire
from monitoring.feed.backlog import FrameRing, MessageLog
from monitoring.feed.keys import Authenticator
from monitoring.frames import Frame, Observer, RunInfo, Violation
from monitoring.guard_notes import GuardNote

_JOIN_S = 0.5  # a waiting SUB socket tries to connect every 0.1 to 0.2 s
_TICK_S = 0.01
_STATUS_S = 0.5
_HOLD_S = 5.0
_FLUSH_S = 2.0
_ABORT_FLUSH_S = 0.1
_QUEUE_MESSAGES = 5000  # for each subscriber; beyond this, its messages are dropped
_REQUEST_BYTES = 1024
_REQUESTS_PER_TICK = 64
_ANSWER_SHARE = 0.05  # of the wall time, while a run is under way
_MOST_HOLDS = 1024
_SMALL_ANSWER_BYTES = 4096
_UNREAD_BYTES = 64 << 20  # of larger answers, over all subscribers; beyond this, requests go unanswered
_UNSUBSCRIBE = b"\x00"  # the first byte of what XPUB reports
_SUBSCRIBE = b"\x01"
_FETCH = re.compile(rb"fetch/(run|event|guard|frame|end)/(\d{1,15})/.*", re.DOTALL)


class Publisher(Observer):
    """Binds at once to `tcp://HOST:PORT`, where the port may be 0 or *. `address` is the one that was bound.

    The run's thread only fills an outbox. A second thread sends, so Ctrl-C cannot cut a message in two.
    """

    def __init__(self, address: str, *, keys: str | Path | None = None, insecure: bool = False) -> None:
        wanted = zmq_address(address, "the feed's address", insecure=insecure or keys is not None)
        authenticator = None if keys is None else Authenticator(keys)
        self._context = zmq.Context()
        self._socket = socket = self._context.socket(zmq.XPUB)
        socket.sndhwm = _QUEUE_MESSAGES
        socket.maxmsgsize = _REQUEST_BYTES
        socket.ipv6 = wanted.ipv6
        socket.setsockopt(zmq.XPUB_VERBOSE, 1)
        if authenticator:
            authenticator.secure(socket)
        try:
            socket.bind(f"tcp://{wanted}")
        except zmq.ZMQError as error:
            socket.close(linger=0)
            self._context.term()
            raise cannot_listen("the feed's address", address, zmq.strerror(error.errno or 0)) from None
        self.address = socket.getsockopt_string(zmq.LAST_ENDPOINT)
        self._bound_s = time.monotonic()

        self._run_id: str | None = None
        self._logs = {topic: MessageLog() for topic in ("run", "event", "guard", "end")}
        self._frames = FrameRing(0)
        self._step = 0
        self._frame_prefixes: set[bytes] = set()  # the subscriptions that take in frames
        self._holds: set[bytes] = set()  # one for each subscriber that wants `close` to wait until it has caught up
        self._outbox: list[tuple[bytes | zmq.Frame, ...]] = []
        self._unread: list[tuple[zmq.MessageTracker, int]] = []  # large answers that are still queued, and their sizes
        self._statuses = 0
        self._status_due_s = 0.0
        self._lock = threading.Lock()
        self._closing = threading.Event()
        self._server = threading.Thread(target=self._serve, name="feed", daemon=True)
        self._server.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: object, *_: object) -> None:
        self.close(wait=error_type is not KeyboardInterrupt)

    def start(self, info: RunInfo) -> None:
        """Give waiting subscribers time to connect, forget any earlier run, and publish the `run` message."""
        time.sleep(max(self._bound_s + _JOIN_S - time.monotonic(), 0))
        with self._lock:
            self._read_requests()
            for topic, log in self._logs.items():
                log.close()
                self._logs[topic] = MessageLog()
            self._run_id = info.run_id
            self._step_s = info.step_s
            self._frames = FrameRing(len(info.channels))
            self._encode_frame = wire.FrameEncoder(info.run_id)
            self._publish("run", wire.run_body(info))

    def observe(self, frame: Frame) -> None:
        """Queue the frame, if anyone subscribes to frames, and the violations that began or ended in it."""
        wall_time_s = time.time()
        with self._lock:
            self._frames.append(frame, wall_time_s)
            self._step = frame.step
            if self._frame_prefixes:
                header = self._encode_frame(frame, self._frames.count - 1, wall_time_s)
                self._send(b"frame", header, wire.frame_bytes(frame))
            for violation in frame.events:
                self._publish("event", wire.event_body(violation, frame.step))

    def note_guard(self, note: GuardNote) -> None:
        """Publish a `guard` message."""
        with self._lock:
            self._publish("guard", wire.guard_body(note, self._step_s))

    def finish(self, summary: dict[str, Any], still_open: list[Violation]) -> None:
        """End the violations that are still open, and publish the `end` message."""
        with self._lock:
            for violation in still_open:
                self._publish("event", wire.event_body(violation, self._step, cut_short=True))
            self._publish("end", {"counts": self._counts() | {"end": 1}, "summary": wire.finite(summary)})

    def close(self, *, wait: bool = True) -> None:
        """Unless told not to `wait`, first give subscribers that are behind a few seconds to catch up."""
        if self._closing.is_set():
            return
        flush_s = _ABORT_FLUSH_S
        try:
            if wait and self._logs["end"].count:
                with self._lock:
                    self._read_requests()
                deadline_s = time.monotonic() + _HOLD_S
                while self._holds and time.monotonic() < deadline_s:
                    time.sleep(_TICK_S)
                flush_s = _ABORT_FLUSH_S if self._holds else _FLUSH_S
        finally:
            self._closing.set()
            self._server.join()
            for log in self._logs.values():
                log.close()
            self._socket.close(linger=round(1000 * flush_s))
            self._context.term()

    def _counts(self) -> dict[str, int]:
        """`guard` is among them only once it has had a message."""
        counts = {topic: self._logs.get(topic, self._frames).count for topic in wire.NUMBERED}
        return {topic: count for topic, count in counts.items() if count or topic != "guard"}

    def _publish(self, topic: str, body: dict[str, Any]) -> None:
        log = self._logs[topic]
        message = wire.encode(topic, self._run_id, log.count, body)
        log.append(message)
        self._send(topic.encode(), message)

    def _send(self, *parts: bytes | zmq.Frame) -> None:
        self._outbox.append(parts)

    def _flush(self) -> None:
        """Never blocks: ZeroMQ drops what a subscriber's queue has no room for."""
        send = self._socket.send
        messages = self._outbox
        self._outbox = []
        for *parts, last in messages:
            for part in parts:
                send(part, zmq.SNDMORE)
            send(last)

    def _serve(self) -> None:
        closing = False
        requests_due_s = 0.0
        while not closing:
            closing = self._closing.wait(_TICK_S)
            with self._lock:
                running = self._logs["run"].count > self._logs["end"].count
                if not running or time.monotonic() >= requests_due_s:
                    began_s = time.thread_time()
                    self._read_requests()
                    requests_due_s = time.monotonic() + (time.thread_time() - began_s) / _ANSWER_SHARE
                if time.monotonic() >= self._status_due_s:
                    self._send_status()
                self._flush()

    def _send_status(self) -> None:
        self._send(b"status", wire.encode("status", self._run_id, self._statuses, {"counts": self._counts()}))
        self._statuses += 1
        self._status_due_s = time.monotonic() + _STATUS_S

    def _read_requests(self) -> None:
        """XPUB reports every subscription, and the end of the last one to each topic. Anything else is ignored."""
        for _ in range(_REQUESTS_PER_TICK):
            try:
                request = self._socket.recv(zmq.NOBLOCK)
            except zmq.Again:
                return
            action, topic = request[:1], request[1:]
            if action == _UNSUBSCRIBE:
                self._frame_prefixes.discard(topic)
                self._holds.discard(topic)
            elif action == _SUBSCRIBE:
                self._subscribed(topic)

    def _subscribed(self, topic: bytes) -> None:
        if b"frame".startswith(topic):
            self._frame_prefixes.add(topic)
        if b"status".startswith(topic):
            self._status_due_s = 0.0
        if topic.startswith(wire.HOLD) and len(self._holds) < _MOST_HOLDS:
            self._holds.add(topic)
        if match := _FETCH.fullmatch(topic):
            self._answer(topic, match[1].decode(), int(match[2]))

    def _answer(self, request: bytes, topic: str, first: int) -> None:
        self._unread = [(tracker, size) for tracker, size in self._unread if not tracker.done]
        if sum(size for _, size in self._unread) > _UNREAD_BYTES:
            return
        if topic == "frame":
            first, kept = self._frames.page(first)
            headers = [self._encode_frame(frame, seq, wall_s) for seq, (frame, wall_s) in enumerate(kept, first)]
            parts = [wire.page(self._run_id, first, headers), b"".join(wire.frame_bytes(frame) for frame, _ in kept)]
        else:
            parts = [wire.page(self._run_id, first, self._logs[topic].page(first))]
        size = sum(map(len, parts))
        if size <= _SMALL_ANSWER_BYTES:
            self._send(request, *parts)
            return
        tracked = zmq.Frame(parts[-1], track=True, copy=False)
        self._unread.append((zmq.MessageTracker(tracked), size))
        self._send(request, *parts[:-1], tracked)
