"""Where the commands' logs go."""

import logging
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

_LAYERS = ("sim", "dispatch", "monitoring", "plant_models", "scenarios")


class _Terminal(logging.Handler):
    """Gives each warning once, since planning and running check the same inputs."""

    def __init__(self) -> None:
        super().__init__()
        self._warned: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        text = self.format(record)
        if text in self._warned or (record.name.partition(".")[0] not in _LAYERS and record.levelno < logging.ERROR):
            return
        if record.levelno == logging.WARNING and record.name.startswith("scenarios"):
            self._warned.add(text)
        try:
            print(text, file=sys.stderr, flush=True)  # looked up each time: a progress bar puts its own in its place
        except OSError:
            self.handleError(record)


@contextmanager
def logging_to_stderr() -> Iterator[None]:
    """Our own progress and warnings, and other libraries' errors."""
    with ExitStack() as undo:
        logging.root.addHandler(handler := _Terminal())
        undo.callback(logging.root.removeHandler, handler)
        for logger in map(logging.getLogger, _LAYERS):
            undo.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.INFO)
        yield
