"""Letting Ctrl-C and SIGTERM stop a run only between steps, where its records agree."""

import signal
import threading
from collections.abc import Callable
from types import FrameType
from typing import Any, Self, TypeVar

Result = TypeVar("Result")


class Interrupts:
    """Holds a signal back until `admit`, `allowing` or the end of the block. A second signal is never held."""

    def __init__(self) -> None:
        self._handlers: dict[int, Any] = {}
        self._held: int | None = None
        self._allowed = False

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():  # no other thread is ever interrupted
            for number in (signal.SIGINT, signal.SIGTERM):
                handler = signal.getsignal(number)
                if callable(handler):
                    self._handlers[number] = handler
                    signal.signal(number, self._receive)
        return self

    def __exit__(self, *failure: object) -> None:
        for number, handler in self._handlers.items():
            signal.signal(number, handler)
        self.admit()

    def _receive(self, number: int, frame: FrameType | None) -> None:
        if self._allowed or self._held is not None:
            self._held = None
            self._handlers[number](number, frame)
        else:
            self._held = number

    def admit(self) -> None:
        """Act on a signal that was held back, which usually raises `KeyboardInterrupt`."""
        if self._held is not None:
            number = self._held
            self._held = None
            self._handlers[number](number, None)

    def allowing(self, call: Callable[..., Result], *arguments: Any) -> Result:
        """Make a call that may block, and that can be abandoned at any point."""
        self._allowed = True
        try:
            self.admit()
            return call(*arguments)
        finally:
            self._allowed = False
