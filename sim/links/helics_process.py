"""The run's end of the pipes to `helics_federate.py`. No wait here is without a limit."""

import json
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any

_PROGRAM = Path(__file__).with_name("helics_federate.py")
_LONGEST_WAIT_S = 0.1  # a signal that lands on another thread does not end a wait
_FAREWELL_S = 3.0


class FederationError(Exception):
    """HELICS reported an error, or its process ended. The federate is of no more use."""


class FederateProcess:
    """Starts the process. A thread writes to it and another reads from it, so that a full pipe holds nothing up."""

    def __init__(self) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", str(_PROGRAM)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,  # Ctrl-C reaches the run alone, which then takes its leave
        )
        self._requests = SimpleQueue[dict[str, Any] | None]()
        self._replies = SimpleQueue[dict[str, Any]]()
        for work in (self._write, self._read):
            threading.Thread(target=work, daemon=True).start()

    def send(self, request: dict[str, Any]) -> None:
        """Returns at once."""
        self._requests.put(request)

    def receive(self, until_s: float) -> dict[str, Any] | None:
        """The next reply, or None if there is none by that time of `time.monotonic`."""
        while True:
            left_s = max(until_s - time.monotonic(), 0)
            try:
                reply = self._replies.get(timeout=min(left_s, _LONGEST_WAIT_S))
            except Empty:
                if not left_s:
                    return None
            else:
                if "error" in reply:
                    raise FederationError(reply["error"])
                return reply

    def close(self) -> None:
        """Let the federate leave its federation, and kill it if it cannot."""
        self._requests.put(None)
        try:
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(_FAREWELL_S)
        finally:
            self._process.kill()
            self._process.wait()

    def _write(self) -> None:
        assert self._process.stdin
        with suppress(OSError), self._process.stdin as pipe:
            while request := self._requests.get():
                pipe.write(f"{json.dumps(request)}\n".encode())  # a float's shortest form reads back to the same bits
                pipe.flush()

    def _read(self) -> None:
        assert self._process.stdout
        with suppress(ValueError), self._process.stdout as pipe:
            for line in pipe:
                self._replies.put(json.loads(line))
        self._replies.put({"error": "the federate's process ended"})
