"""CURVE keys, which encrypt a ZeroMQ link and admit only known clients.

Each party has a folder of ZeroMQ certificates: its own key pair, and the public keys of those that it trusts.
"""

import logging
import os
import re
import threading
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import zmq
from zmq.utils import z85

from hcng_base.errors import InputError

log = logging.getLogger(__name__)
SIMULATOR = "simulator"
OWN = "own.key_secret"
_LOGGED_STRANGERS = 10


class KeyPair(NamedTuple):
    """One party's CURVE keys."""

    public: bytes  # 40 characters of Z85
    secret: bytes


def make_keys(folder: Path, clients: Sequence[str]) -> list[Path]:
    """Add a folder for each client, and for the simulator unless it has one. Returns those that were made."""
    simulator_folder = folder / SIMULATOR
    clients = list(dict.fromkeys(clients))
    for name in clients:
        if not re.fullmatch(r"\w[\w-]{0,63}", name, re.ASCII) or name.lower() == SIMULATOR:
            raise InputError(f"a client cannot be named {name!r:.80}; use letters, digits and -, but not {SIMULATOR!r}")
        if (folder / name).exists():
            raise InputError(f"{folder / name} exists, and keys are never replaced; give `clients` a new name")
    made = [] if simulator_folder.exists() else [simulator_folder]
    simulator = _new_party(simulator_folder) if made else _own_pair(simulator_folder)
    for name in clients:
        _write(simulator_folder / f"{name}.key", _new_party(folder / name).public)
        _write(folder / name / f"{SIMULATOR}.key", simulator.public)
    return made + [folder / name for name in clients]


def _new_party(folder: Path) -> KeyPair:
    folder.mkdir(mode=0o700, parents=True)
    pair = KeyPair(*zmq.curve_keypair())
    _write(folder / OWN, *pair)
    return pair


def _write(path: Path, public: bytes, secret: bytes = b"") -> None:
    text = b'# ZeroMQ CURVE certificate\nmetadata\n    format = "1"\ncurve\n    public-key = "%b"\n' % public
    with open(path, "wb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        file.write(text + (b'    secret-key = "%b"\n' % secret if secret else b""))


def _read(path: Path, which: str) -> bytes:
    advice = "give a folder that `hcng-sim keys` made: keys/simulator to `run`, or keys/NAME to a client"
    try:
        found = re.search(rb'%b-key *= *"([!-~]{40})"' % which.encode(), path.read_bytes())
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; {advice}") from None
    if found:
        with suppress(Exception):  # the decoder's errors are of several types
            z85.decode(found[1])
            return found[1]
    raise InputError(f"{path} holds no valid {which} key; {advice}")


def _own_pair(folder: Path) -> KeyPair:
    return KeyPair(_read(folder / OWN, "public"), _read(folder / OWN, "secret"))


class ClientKeys:
    """A client's own key pair and the simulator's public key, read from the client's folder."""

    def __init__(self, folder: str | Path) -> None:
        self._own = _own_pair(Path(folder))
        self._simulator = _read(Path(folder, f"{SIMULATOR}.key"), "public")

    def secure(self, socket: zmq.Socket) -> None:
        """Encrypt a socket. Call it before connecting."""
        socket.curve_publickey, socket.curve_secretkey = self._own
        socket.curve_serverkey = self._simulator


class Authenticator:
    """Admits the clients whose public keys are in the simulator's folder, by ZeroMQ's authentication protocol (ZAP).

    Its thread ends with the socket's context. End that with `term`, since `destroy` would close the thread's socket.
    """

    def __init__(self, folder: str | Path) -> None:
        folder = Path(folder)
        self._own = _own_pair(folder)
        if (folder / f"{SIMULATOR}.key").exists():
            raise InputError(f"{folder} holds a client's keys; give the folder named {SIMULATOR}")
        self._known = {z85.decode(_read(path, "public")) for path in folder.glob("*.key")}
        if not self._known:
            raise InputError(f"{folder} admits no client; add one with `hcng-sim keys`")
        self.refused = 0

    def secure(self, socket: zmq.Socket) -> None:
        """Encrypt a socket, and begin to check its clients. Call it before binding."""
        handler = socket.context.socket(zmq.REP)
        handler.bind("inproc://zeromq.zap.01")
        threading.Thread(target=self._serve, args=[handler], name="keys", daemon=True).start()
        socket.curve_publickey, socket.curve_secretkey = self._own
        socket.curve_server = True
        socket.zap_domain = b"hcng-sim"

    def _serve(self, handler: zmq.Socket) -> None:
        with handler, suppress(zmq.ContextTerminated):
            handler.linger = 0
            while True:
                version, request, _, host, _, mechanism, *key = handler.recv_multipart()
                known = mechanism == b"CURVE" and key[0] in self._known
                if not known:
                    self.refused += 1
                    if self.refused <= _LOGGED_STRANGERS:
                        log.warning("Refused a client at %s, whose key is unknown", host.decode(errors="replace"))
                handler.send_multipart([version, request, b"200" if known else b"400", b"", b"", b""])
