"""Where the commands' logs go."""

import copy
import logging
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from sim.cli.flags import FlagTranslator

_LAYERS = ("sim", "dispatch", "monitoring", "plant_models", "scenarios")


class _Terminal(logging.Handler):
    """Gives each warning once, since planning and running check the same inputs."""

    def __init__(self, flags: FlagTranslator) -> None:
        super().__init__()
        self._flags = flags
        self._warned: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        text = self.format(self._with_flags(record))
        if text in self._warned or (record.name.partition(".")[0] not in _LAYERS and record.levelno < logging.ERROR):
            return
        if record.levelno == logging.WARNING and record.name.startswith(("scenarios", "dispatch.plan")):
            self._warned.add(text)
        try:
            print(text, file=sys.stderr, flush=True)  # looked up each time: a progress bar puts its own in its place
        except OSError:
            self.handleError(record)

    def _with_flags(self, record: logging.LogRecord) -> logging.LogRecord:
        """Rewords a lower layer's message, and any error in it. Its other arguments may be a user's own text."""
        if record.name.startswith("sim.cli"):
            return record
        translate = self._flags.translate
        record = copy.copy(record)  # other handlers get the same one
        record.msg = translate(str(record.msg))
        if isinstance(record.args, tuple):
            record.args = tuple(translate(str(arg)) if isinstance(arg, Exception) else arg for arg in record.args)
        return record


@contextmanager
def logging_to_stderr(flags: FlagTranslator) -> Iterator[None]:
    """Our own progress and warnings, and other libraries' errors."""
    with ExitStack() as undo:
        handler = _Terminal(flags)
        logging.root.addHandler(handler)
        undo.callback(logging.root.removeHandler, handler)
        for logger in map(logging.getLogger, _LAYERS):
            undo.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.INFO)
        yield
