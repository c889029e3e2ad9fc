"""Reading the network addresses that a user gives."""

import ipaddress
import re
import socket
from typing import NamedTuple

from hcng_base.errors import InputError

_HOST_PORT = re.compile(r"(?:\[(?P<v6>[0-9A-Fa-f:.]+)\]|(?P<host>[\w.-]+|\*)):(?P<port>\d{1,5}|\*)", re.ASCII)


class Address(NamedTuple):
    host: str
    port: int  # 0 asks for any free one

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if self.ipv6 else f"{self.host}:{self.port}"

    @property
    def ipv6(self) -> bool:
        return ":" in self.host

    @property
    def family(self) -> socket.AddressFamily:
        return socket.AF_INET6 if self.ipv6 else socket.AF_INET

    @property
    def loopback(self) -> bool:
        """A name is not looked up, since it could point elsewhere by the time that it is used."""
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return False


def read_address(text: str, what: str, example: str) -> Address:
    """HOST:PORT, after the same scheme as `example` has, if any."""
    scheme = "".join(example.rpartition("://")[:2])
    match = _HOST_PORT.fullmatch(text.removeprefix(scheme)) if text.startswith(scheme) else None
    if not match:
        raise InputError(f"{what} is {text!r:.80}; expected {scheme}HOST:PORT, such as {example}")
    host = match["v6"] or match["host"]
    port = 0 if match["port"] == "*" else int(match["port"])
    if port > 65535:
        raise InputError(f"{what} has port {port}; expected up to 65535")
    return Address({"localhost": "127.0.0.1", "*": "0.0.0.0"}.get(host.lower(), host), port)


def zmq_address(text: str, what: str, *, insecure: bool) -> Address:
    """tcp://HOST:PORT, which must stay on this machine unless `insecure`."""
    address = read_address(text, what, "tcp://127.0.0.1:5556")
    if not (address.loopback or insecure):
        raise InputError(
            f"{what} {text} is beyond loopback, and the link is neither authenticated nor encrypted; "
            f"use tcp://127.0.0.1:{address.port}, give `keys` (`hcng-sim keys` makes them), "
            "or pass `insecure=True` on a network that you trust"
        )
    return address


def cannot_listen(what: str, text: str, reason: object) -> InputError:
    return InputError(f"{what} {text} cannot be used ({reason}); give a free port on an address of this machine")
