"""A controller's end of the link. It needs only pyzmq, so this file can be copied to a machine without hcng-sim."""

import ipaddress
import json
import logging
import struct
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple, Self
from urllib.parse import urlsplit

import zmq
from zmq.auth import load_certificate

log = logging.getLogger(__name__)
VERSION = 1
_HELLO_AGAIN_S = 2.0


class Step(NamedTuple):
    step: int
    time_s: int  # at the end of the step
    error_mw: float | None  # the renewables' available output less their forecast; None if the reading is lost
    frame: dict[str, float]  # the last one, as the sensors report it
    setpoints: dict[str, float]  # what the plan would command


class ControllerClient:
    """Iterate to get each step of one run, and answer each with `command`.

    `description` is set before the first step, `result` answers the latest command, and `summary` is set at the end.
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
        self._send("hello", name=self._name)
        newest: tuple[dict[str, Any], list[bytes]] | None = None
        while self.summary is None:
            if newest and not self._socket.poll(0):  # a client that has fallen behind skips to the present
                yield self._read_step(*newest)
                newest = None
            head, *parts = self._receive()
            message = json.loads(head)
            if message["v"] != VERSION or message.get("reason") == "replaced":
                raise ConnectionError(f"{self._address}: {message.get('detail', 'another version of the protocol')}")
            if message["type"] == "observation" and self.description:
                newest = message, parts
            elif message["type"] == "result":
                self.result = message
                if message["reason"] in ("old_run", "not_joined"):
                    self._send("hello", name=self._name)
            elif message["type"] == "description":
                self.description = message
                self._names = [[row["name"] for row in message[table]] for table in ("channels", "actuators")]
            elif message["type"] == "refused":
                log.warning("The simulator refused a message: %s", message["detail"])
            elif message["type"] == "end":
                self.summary = message["summary"]

    def _read_step(self, observation: dict[str, Any], parts: list[bytes]) -> Step:
        self._step = observation["step"]
        frame, planned = (
            dict(zip(names, struct.unpack(f"<{len(names)}d", part), strict=True))
            for names, part in zip(self._names, parts, strict=False)
        )
        return Step(self._step, observation["time_s"], observation["error_mw"], frame, planned)

    @property
    def _patience_s(self) -> float:
        return min(_HELLO_AGAIN_S, self._timeout_s)

    def _receive(self) -> list[bytes]:
        """After a broken connection the simulator no longer knows us, so silence is met with another hello."""
        silent_s = 0.0
        while silent_s < self._timeout_s:
            try:
                return self._socket.recv_multipart()
            except zmq.Again:
                silent_s += self._patience_s
                self._send("hello", name=self._name)
        raise TimeoutError(f"nothing came from {self._address} for {self._timeout_s:g} s; check the run and the keys")

    def _send(self, kind: str, **body: Any) -> None:
        try:
            self._socket.send(json.dumps({"v": VERSION, "type": kind, **body}).encode(), zmq.NOBLOCK)
        except zmq.Again:
            log.debug("Dropped a %s, since the simulator takes no messages", kind)


def _loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _curve_options(folder: Path) -> dict[int, Any]:
    public, secret = load_certificate(folder / "own.key_secret")
    simulator, _ = load_certificate(folder / "simulator.key")
    return {zmq.CURVE_PUBLICKEY: public, zmq.CURVE_SECRETKEY: secret, zmq.CURVE_SERVERKEY: simulator}
