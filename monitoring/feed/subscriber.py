"""Following a run's feed from Python: each message once and in its topic's order, however late or slow the reader."""

import json
import time
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import zmq
from zmq.utils.monitor import recv_monitor_message

from hcng_base.errors import InputError
from monitoring.addresses import zmq_address
from monitoring.feed import wire
from monitoring.feed.keys import ClientKeys
from monitoring.frames import Values
from plant_models.channels import Channel, Channels

_POLL_S = 0.05
_RETRY_S = 1.0  # an answer is dropped like any other message if our queue is full
_RECONNECT_S = 1.0
_HEARTBEAT_LOST_S = 4.0  # the publisher sends its `status` twice a second, whatever its run is doing
_TURNED_AWAY = zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL


class FeedError(InputError):
    """The feed cannot be followed to the end of its run."""


class Message(NamedTuple):
    """One message of the feed. docs/live.md gives the keys of each topic's `body`."""

    topic: str  # "run", "frame", "event", "guard" or "end"
    body: dict[str, Any]
    values: Values | None = None  # of a frame

    @property
    def lag_s(self) -> float | None:
        """How long ago it was published, by the two machines' clocks. None if the publisher does not say."""
        published_s = self.body.get("wall_time_s")
        return time.time() - published_s if isinstance(published_s, int | float) else None


class Subscriber:
    """Iterate to get one run: its `run` message, its frames, events and guard's notes, and last its `end`.

    Waits for a publisher that is not there yet; `timeout_s` bounds any silence. Without it, a publisher that stops
    answering is given up after 8 s. Every event is delivered. Frames that the publisher no longer keeps are skipped,
    and counted in `missed_frames`.
    """

    def __init__(
        self,
        address: str,
        *,
        frames: bool = True,
        timeout_s: float | None = None,
        keys: str | Path | None = None,
        insecure: bool = False,
    ) -> None:
        remote = zmq_address(address, "the feed's address", insecure=insecure or keys is not None)
        client_keys = None if keys is None else ClientKeys(keys)
        if not remote.port or remote.host in ("0.0.0.0", "::"):
            raise InputError(f"the feed's address {address} has a wildcard; give the publisher's own host and port")
        if timeout_s is not None and not timeout_s > 0:
            raise InputError(f"the timeout is {timeout_s:g}; expected seconds, above 0")
        self.address = address
        self.missed_frames = 0
        self._timeout_s = timeout_s
        self._run_id: str | None = None
        self._channels = Channels([])
        self._next = {topic: 0 for topic in wire.NUMBERED if frames or topic != "frame"}
        self._published = dict.fromkeys(self._next, 0)
        self._end: Message | None = None
        self._request: bytes | None = None
        self._retry_s = 0.0
        self._connected = False
        self._endpoint = f"tcp://{remote}"
        self._silent_s = 0.0  # counted in polls, so that a pause of our own is not taken for the publisher's
        self._redialled = False  # whether a new connection still awaits its handshake

        self._context = zmq.Context()
        self._socket = socket = self._context.socket(zmq.SUB)
        self._monitor = socket.get_monitor_socket(zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED | _TURNED_AWAY)
        self._hold = wire.HOLD + uuid.uuid4().hex.encode()
        socket.linger = 0
        socket.ipv6 = remote.ipv6
        if client_keys:
            client_keys.secure(socket)
        for topic in (self._hold, *map(str.encode, self._next), b"status"):
            socket.subscribe(topic)
        try:
            socket.connect(self._endpoint)
        except zmq.ZMQError as error:
            self.close()
            raise InputError(f"the feed's address {address} cannot be used ({error}); check the host") from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Stop following, and let a publisher that waits for this subscriber end."""
        self._context.destroy(linger=0)

    def __iter__(self) -> Iterator[Message]:
        while not self._socket.closed:
            if self._end and not self._behind():
                self.close()  # which lets the publisher go
                yield self._end
                return
            self._fetch()
            if self._socket.poll(round(1000 * _POLL_S)):
                messages = self._read(self._socket.recv_multipart())
                paused_at_s = time.monotonic()
                yield from messages
                self._retry_s += time.monotonic() - paused_at_s  # the reader's time is not the answer's
                self._silent_s = 0.0
            else:
                self._silent_s += _POLL_S
                self._check_silence()

    def _behind(self) -> str | None:
        """The most urgent topic of which more has been published than delivered, if any."""
        return next((topic for topic, seq in self._next.items() if seq < self._published[topic]), None)

    def _fetch(self) -> None:
        """Ask for the most urgent page that is missing, one page at a time."""
        if self._request and time.monotonic() > self._retry_s:
            self._drop_request()
        if not self._request and (topic := self._behind()):
            self._request = wire.FETCH + f"{topic}/{self._next[topic]}/{uuid.uuid4().hex}".encode()
            self._retry_s = time.monotonic() + _RETRY_S
            self._socket.subscribe(self._request)

    def _drop_request(self) -> None:
        if self._request:
            self._socket.unsubscribe(self._request)
        self._request = None

    def _read(self, parts: list[bytes]) -> list[Message]:
        try:
            body = json.loads(parts[1])
            if body["v"] != wire.VERSION:
                raise FeedError(
                    f"{self.address} speaks version {body['v']!r:.20} of the feed, but this release reads "
                    f"{wire.VERSION}; use the publisher's release of hcng-sim"
                )
            self._run_id = self._run_id or body["run"]
            if body["run"] != self._run_id:
                raise self._cut_off("went on to another run")
            return self._accept(body, parts[2] if len(parts) > 2 else b"")
        except FeedError:
            raise
        except (ValueError, LookupError, TypeError, RecursionError):
            raise FeedError(f"{self.address} sent something that is not hcng-sim's feed; check the address") from None

    def _accept(self, body: dict[str, Any], values: bytes) -> list[Message]:
        bodies = [body]
        if body["topic"] == "fetch":
            self._drop_request()
            bodies = body["messages"]
            skipped = body["seq"] - self._next["frame"] if values else 0
            if skipped > 0:
                self.missed_frames += skipped
                self._next["frame"] += skipped
        size = 8 * len(self._channels)
        messages = (self._in_turn(one, values[k * size : (k + 1) * size]) for k, one in enumerate(bodies))
        return [message for message in messages if message]

    def _in_turn(self, body: dict[str, Any], values: bytes) -> Message | None:
        """A message that is out of turn only shows how far the publisher has got. It is fetched when its turn comes."""
        topic, seq = body["topic"], body["seq"]
        for name, count in body.get("counts", {"run": 1, topic: seq + 1}).items():
            if name in self._published:
                self._published[name] = max(self._published[name], count)
        if seq != self._next.get(topic) or not (topic == "run" or self._next["run"]):
            return None
        self._next[topic] += 1
        if topic == "run":
            self._channels = Channels(Channel(c["kind"], c["element"], c["quantity"]) for c in body["channels"])
        elif topic == "frame":
            return Message(topic, body, Values(self._channels, np.frombuffer(values, "<f8", len(self._channels))))
        elif topic == "end":
            self._end = Message(topic, body)
            return None
        return Message(topic, body)

    def _check_silence(self) -> None:
        while self._monitor.poll(0):
            event = recv_monitor_message(self._monitor)["event"]
            if event & _TURNED_AWAY:
                raise FeedError(
                    f"{self.address} refused the connection; give `keys` a client's folder that the run's keys admit, "
                    "or no keys if the run has none"
                )
            self._connected = event != zmq.EVENT_DISCONNECTED
            if self._connected and self._redialled:
                self._redialled = False
                self._silent_s = 0.0
        if self._run_id and not (self._connected or self._redialled) and self._silent_s > _RECONNECT_S:
            raise self._cut_off("went away")
        if self._timeout_s is None:
            self._check_heartbeat()
        elif self._silent_s >= self._timeout_s:
            raise FeedError(
                f"nothing came from {self.address} for {self._timeout_s:g} s; "
                f'start a run with `Publisher("{self.address}")`, check any `keys`, or allow a longer timeout'
            )

    def _check_heartbeat(self) -> None:
        """When the statuses stop, connect anew: ZeroMQ shakes hands even while compiled code holds Python up.

        ZeroMQ's own heartbeats are not used, since libzmq 4.3 aborts if one is missed while a reader's queue is full.
        """
        if self._redialled and self._silent_s >= 2 * _HEARTBEAT_LOST_S:
            how = f"gave no sign of life for {2 * _HEARTBEAT_LOST_S:g} s"
            found = (
                self._cut_off(how) if self._run_id else f"the publisher at {self.address} {how} before its run began"
            )
            raise FeedError(f"{found}. Check its process and the network, or give a `timeout_s` to wait longer")
        if self._connected and self._silent_s >= _HEARTBEAT_LOST_S:
            self._socket.disconnect(self._endpoint)
            self._socket.connect(self._endpoint)
            self._connected = False
            self._redialled = True

    def _cut_off(self, how: str) -> FeedError:
        return FeedError(
            f"the publisher at {self.address} {how} before all of run {self._run_id} had arrived "
            f"({self._next['event']} events did); the run's folder has the rest"
        )
