"""Serving a session or a recording from a thread of its own."""

import secrets
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import uvicorn

from hcng_base.errors import InputError
from monitoring.addresses import Address, cannot_listen, read_address
from sim.console.commands import RIGHTS
from sim.console.routes import console_app
from sim.console.state import ConsoleSource

_MOST_CONNECTIONS = 256


def listen(host: str = "127.0.0.1", port: int = 0, *, insecure: bool = False) -> socket.socket:
    """Apart from serving, so that a port that is taken is refused before any planning."""
    address = read_address(str(Address(host.strip("[]"), port)), "`host` with `port`", "127.0.0.1:8050")
    if not (address.loopback or insecure):
        raise InputError(
            f"`host` {host} is beyond loopback, and the console's link is not encrypted; leave it out and use an SSH "
            "tunnel, or pass `insecure=True` on a network that you trust"
        )
    try:
        listener = socket.create_server(address, family=address.family)
    except (OSError, UnicodeError) as error:
        raise cannot_listen("`host` with `port`", str(address), getattr(error, "strerror", None) or error) from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # or an answer's body waits 40 ms behind its head
    return listener


@contextmanager
def serving(source: ConsoleSource, listener: socket.socket, host: str = "127.0.0.1") -> Iterator[dict[str, str]]:
    """Yields each role's link. The listener is closed at the end."""
    everywhere = host in ("*", "0.0.0.0", "::", "[::]")
    name = socket.gethostname() if everywhere else host.strip("[]")
    tokens = {role: secrets.token_urlsafe(24) for role in sorted(RIGHTS)}
    config = uvicorn.Config(
        console_app(source, tokens, name),
        http="h11",
        ws="none",
        loop="asyncio",
        lifespan="off",
        log_config=None,
        access_log=False,
        proxy_headers=False,
        server_header=False,
        limit_concurrency=_MOST_CONNECTIONS,
        timeout_graceful_shutdown=1,
    )
    address = Address(name, listener.getsockname()[1])
    server = uvicorn.Server(config)
    thread = threading.Thread(target=server.run, args=([listener],), name="console", daemon=True)
    thread.start()
    try:
        yield {role: f"http://{address}/#token={token}" for role, token in tokens.items()}
    finally:
        server.should_exit = True
        thread.join()
