"""A controller's end of the link. It needs only pyzmq, so this file can be copied to a machine without hcng-sim."""

import ipaddress
import json
import logging
import struct
import sys
from array import array
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, Self
from urllib.parse import urlsplit

import zmq
from zmq.auth import load_certificate

log = logging.getLogger(__name__)
VERSION = 1
_HELLO_AGAIN_S = 2.0
_MOST_HOURS = 1e9  # JSON has no infinity
_Message = tuple[dict[str, Any], list[bytes]]  # the JSON, and any further parts


class Forecast(NamedTuple):
    """The hours ahead, if they go as forecast. Each `array.array` has a value for each of `time_s`."""

    time_s: Sequence[float]  # from the run's start
    forecast_mw: Sequence[float]  # of all renewable sites together
    band_low_mw: Sequence[float]  # the errors that the plan answers; zero without a plan
    band_high_mw: Sequence[float]
    conditions: Mapping[str, Sequence[float]]  # each site's forecast, each demand and price, and what is in service
    setpoints: Mapping[str, Sequence[float]]  # the plan's schedule, or else the case's own values


class _StepFields(NamedTuple):
    step: int
    time_s: int  # at the end of the step
    error_mw: float | None  # the renewables' available output less their forecast; None if the reading is lost
    frame: dict[str, float]  # the last one, as the sensors report it
    setpoints: dict[str, float]  # what the plan would command


class Step(_StepFields):
    """A tuple of `step`, `time_s`, `error_mw`, `frame` and `setpoints`."""

    _ask: Callable[[float, float | None], Forecast] | None = None

    def ahead(self, hours: float = 4.0, every_s: float | None = None) -> Forecast:
        """The forecasts and the plan from `time_s` on, for each step or at the spacing given.

        Raises ValueError if the simulator refuses the request, and ConnectionError if it has finished meanwhile.
        """
        if self._ask is None:
            raise ValueError("this step is a copy, so it cannot look ahead; use the one that the client gave")
        return self._ask(hours, every_s)

    def __getstate__(self) -> None:
        """A copy holds the five fields, and nothing of the client."""


class ControllerClient:
    """Iterate to get each step of a run, or of many days in turn, and answer each with `command`.

    `description` is set before the first step, `result` answers the latest command, and `summary` is set at each end.
    Raises TimeoutError after `timeout_s` of silence, and ConnectionError if the simulator turns the client away.
    """

    def __init__(
        self,
        address: str,
        *,
        name: str = "python",
        timeout_s: float = 120.0,
        keys: str | Path | None = None,
        insecure: bool = False,
    ) -> None:
        host = urlsplit(address).hostname
        if not address.startswith("tcp://") or not host:
            raise ValueError(f"the address is {address!r}; expected tcp://HOST:PORT")
        if keys is None and not insecure and not _loopback(host):
            raise ValueError(f"{address} is beyond loopback; give keys, or allow an insecure link")
        options = {} if keys is None else _curve_options(Path(keys))
        self.description: dict[str, Any] = {}
        self.result: dict[str, Any] | None = None
        self.summary: dict[str, Any] | None = None
        self._address = address
        self._name = name
        self._timeout_s = timeout_s
        self._step = 0
        self._more = True  # whether the simulator has a run, or another day, for us
        self._joined = False  # whether one is under way
        self._requests = 0
        self._put_by = deque[_Message]()  # what came while we waited for a look ahead
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.DEALER)
        for option, value in {**options, zmq.IPV6: ":" in host, zmq.RCVTIMEO: round(1000 * self._patience_s)}.items():
            self._socket.set(option, value)
        try:
            self._socket.connect(address)
        except zmq.ZMQError as error:
            self.close()
            raise ValueError(f"{address} cannot be used ({error}); expected tcp://HOST:PORT") from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._context.destroy(linger=0)

    def command(self, setpoints: Mapping[str, float]) -> None:
        """Actuators that are left out follow the plan, so an empty mapping is an answer too."""
        values = {name: float(value) for name, value in setpoints.items()}
        self._send("command", run=self.description["run"], step=self._step, setpoints=values)

    def __iter__(self) -> Iterator[Step]:
        for day in self.days():
            yield from day

    def days(self) -> Iterator[Iterator[Step]]:
        """The steps of each of many days in turn, so that a controller can make itself afresh. A single run gives one.

        `description` is that of the day when it is given. Steps that the caller leaves out go unanswered.
        """
        while self._join():
            steps = self._steps()
            yield steps
            for _ in steps:
                pass

    def _join(self) -> bool:
        """Whether there is a day to take part in."""
        if self._more:
            self._hello()
        while self._more and not self._joined:
            self._next()
        return self._joined

    def _steps(self) -> Iterator[Step]:
        run_id = self.description["run"]
        newest: _Message | None = None
        while True:
            if newest and not self._put_by and not self._socket.poll(0):  # one that is behind skips to the present
                yield self._read_step(*newest)
                newest = None
            message, parts = self._next()
            if message["type"] == "observation":
                newest = message, parts
            elif message["type"] == "end" or self.description["run"] != run_id:  # a broken connection may lose an `end`
                return

    def _next(self) -> _Message:
        """The next message, once the client has taken note of it."""
        message, parts = self._put_by.popleft() if self._put_by else self._receive()
        if message["type"] == "result":
            self.result = message
            if message["reason"] in ("old_run", "not_joined"):
                self._hello()
        elif message["type"] == "description":
            self.description = message
            self._joined = True
            self._names = [[row["name"] for row in message[table]] for table in ("channels", "actuators")]
        elif message["type"] == "refused":
            log.warning("The simulator refused a message: %s", message["detail"])
        elif message["type"] == "end":
            self.summary = message["summary"]
            self._joined = False
            self._more = message.get("more", False)
        return message, parts

    def _read_step(self, observation: dict[str, Any], parts: list[bytes]) -> Step:
        self._step = observation["step"]
        frame, planned = (
            dict(zip(names, struct.unpack(f"<{len(names)}d", part), strict=True))
            for names, part in zip(self._names, parts, strict=False)
        )
        step = Step(self._step, observation["time_s"], observation["error_mw"], frame, planned)
        step._ask = partial(self._ahead, observation["run"], self._step)
        return step

    def _ahead(self, run_id: str, step: int, hours: float, every_s: float | None) -> Forecast:
        self._requests += 1
        span = {"hours": min(float(hours), _MOST_HOURS), "every_s": None if every_s is None else float(every_s)}
        ask = partial(self._send, "ahead", run=run_id, step=step, id=self._requests, **span)
        ask()
        while self._more and not self._last_end_is_put_by():
            message, parts = self._receive()
            if message["type"] not in ("ahead", "refused"):
                self._put_by.append((message, parts))
                if message["type"] == "description":  # the connection was remade, and may have lost the request
                    ask()
            elif message.get("id", self._requests) == self._requests:
                if message["type"] == "refused":
                    raise ValueError(f"{self._address} refused to look ahead: {message['detail']}")
                return _read_forecast(message, parts[0])
        raise ConnectionError(f"{self._address}: the run ended before it could look ahead from step {step}")

    def _last_end_is_put_by(self) -> bool:
        last = self._put_by[-1][0] if self._put_by else {}
        return last.get("type") == "end" and not last.get("more")

    @property
    def _patience_s(self) -> float:
        return min(_HELLO_AGAIN_S, self._timeout_s)

    def _receive(self) -> _Message:
        """After a broken connection the simulator no longer knows us, so silence is met with another hello."""
        silent_s = 0.0
        while silent_s < self._timeout_s:
            try:
                head, *parts = self._socket.recv_multipart()
            except zmq.Again:
                silent_s += self._patience_s
                self._hello()
                continue
            message = json.loads(head)
            if message["v"] != VERSION or message.get("reason") == "replaced":
                raise ConnectionError(f"{self._address}: {message.get('detail', 'another version of the protocol')}")
            return message, parts
        raise TimeoutError(f"nothing came from {self._address} for {self._timeout_s:g} s; check the run and the keys")

    def _hello(self) -> None:
        self._send("hello", name=self._name, heartbeats=True)

    def _send(self, kind: str, **body: Any) -> None:
        try:
            self._socket.send(json.dumps({"v": VERSION, "type": kind, **body}).encode(), zmq.NOBLOCK)
        except zmq.Again:
            log.debug("Dropped a %s, since the simulator takes no messages", kind)


def _read_forecast(head: dict[str, Any], table: bytes) -> Forecast:
    values = array("d", table)
    if sys.byteorder == "big":
        values.byteswap()
    times = head["times"]
    rows = (values[first : first + times] for first in range(0, len(values), times))
    return Forecast(
        time_s=next(rows),
        forecast_mw=next(rows),
        band_low_mw=next(rows),
        band_high_mw=next(rows),
        conditions={name: next(rows) for name in head["conditions"]},
        setpoints={name: next(rows) for name in head["setpoints"]},
    )


def _loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _curve_options(folder: Path) -> dict[int, Any]:
    public, secret = load_certificate(folder / "own.key_secret")
    simulator, _ = load_certificate(folder / "simulator.key")
    return {zmq.CURVE_PUBLICKEY: public, zmq.CURVE_SECRETKEY: secret, zmq.CURVE_SERVERKEY: simulator}
