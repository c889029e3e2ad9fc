"""The simulator's socket for controllers. It never blocks on a peer, and tells one that the simulator is alive."""

import math
import threading
from pathlib import Path

import zmq

from monitoring.addresses import cannot_listen, zmq_address
from monitoring.feed.keys import Authenticator

_CUT_OFF_BYTES = 16 << 20  # ZeroMQ drops the connection rather than take a larger part into memory
_QUEUED_IN = 16  # messages, for each connection
_QUEUED_OUT = 1000
_LONGEST_POLL_S = 0.1  # a signal that lands on another thread does not end a poll
_FLUSH_MS = 250
_HEARTBEAT_S = 0.5
_MORE = int(zmq.SNDMORE | zmq.NOBLOCK)
_NO_WAIT = int(zmq.NOBLOCK)


class Router:
    """Binds at once. A peer is the identifier that ZeroMQ gives to a connection.

    While `heartbeat` holds a peer and a message, a thread sends that message twice a second.
    """

    def __init__(self, address: str, keys: str | Path | None, insecure: bool) -> None:
        wanted = zmq_address(address, "the controller's address", insecure=insecure or keys is not None)
        self.authenticator = None if keys is None else Authenticator(keys)
        self.heartbeat: tuple[bytes, bytes] | None = None
        self._lock = threading.Lock()  # a socket may be used by one thread at a time
        self._closing = threading.Event()
        self._context = zmq.Context()
        self._socket = socket = self._context.socket(zmq.ROUTER)
        socket.rcvhwm = _QUEUED_IN
        socket.sndhwm = _QUEUED_OUT
        socket.maxmsgsize = _CUT_OFF_BYTES
        socket.router_mandatory = True
        socket.router_handover = True
        socket.ipv6 = wanted.ipv6
        self._monitor = socket.get_monitor_socket(zmq.EVENT_DISCONNECTED)
        if self.authenticator:
            self.authenticator.secure(socket)
        try:
            socket.bind(f"tcp://{wanted}")
        except zmq.ZMQError as error:
            self.close()
            raise cannot_listen("the controller's address", address, zmq.strerror(error.errno or 0)) from None
        self.address = socket.getsockopt_string(zmq.LAST_ENDPOINT)
        self._poller = zmq.Poller()
        self._poller.register(socket, zmq.POLLIN)
        self._poller.register(self._monitor, zmq.POLLIN)
        self.begin_run()
        threading.Thread(target=self._beat, name="heartbeat", daemon=True).start()

    def close(self) -> None:
        """As often as wanted."""
        with self._lock:
            if self._closing.is_set():
                return
            self._closing.set()
            self._socket.disable_monitor()
            self._monitor.close(linger=0)
            self._socket.close(linger=_FLUSH_MS)
            self._context.term()

    def begin_run(self) -> None:
        """Count afresh."""
        self._disconnects = 0
        self._cut_short = False

    def disconnects(self) -> int:
        """The connections that have closed in this run."""
        for _ in range(_QUEUED_OUT):
            if not self._monitor.poll(0):
                break
            self._monitor.recv_multipart()
            self._disconnects += 1
        return self._disconnects

    def receive(self, wait_s: float) -> list[bytes] | None:
        """A peer and the parts of its message, if one comes soon. It may return before `wait_s` is over."""
        with self._lock:
            ready = dict(self._poller.poll(math.ceil(1000 * min(max(wait_s, 0), _LONGEST_POLL_S))))
            if self._monitor in ready:
                self.disconnects()
            return self._socket.recv_multipart() if self._socket in ready else None

    def send(self, peer: bytes, *parts: bytes) -> int:
        """Returns 0, or why the message is lost: `zmq.EAGAIN` if the peer does not read, `zmq.EHOSTUNREACH` if gone."""
        with self._lock:
            if self._cut_short or self._closing.is_set():
                return zmq.EAGAIN
            send = self._socket.send
            self._cut_short = True  # stays so if Ctrl-C comes between two parts
            fault = 0
            try:
                for part in (peer, *parts[:-1]):
                    send(part, _MORE)
                send(parts[-1], _NO_WAIT)
            except zmq.ZMQError as error:
                if error.errno not in (zmq.EAGAIN, zmq.EHOSTUNREACH):
                    raise
                fault = error.errno
            self._cut_short = False
            return fault

    def _beat(self) -> None:
        while not self._closing.wait(_HEARTBEAT_S):
            if heartbeat := self.heartbeat:
                self.send(*heartbeat)
