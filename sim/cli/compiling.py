"""Saying why a command pauses when numba finds a kernel missing from its cache."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from numba.core import event

log = logging.getLogger(__name__)
_LAYERS = ("plant_models.", "monitoring.", "dispatch.")


class _Notice(event.Listener):
    given = False

    def on_start(self, compiling: event.Event) -> None:
        if not self.given and compiling.data["dispatcher"].py_func.__module__.startswith(_LAYERS):
            self.given = True
            log.info("Compiling the plant's kernels, which takes about half a minute; later runs reuse them")

    def on_end(self, compiling: event.Event) -> None:
        pass


@contextmanager
def compile_notice() -> Iterator[None]:
    with event.install_listener("numba:compile", _Notice()):
        yield
