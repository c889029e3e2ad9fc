"""Keeping standard output for a command's own result."""

import ctypes
import os
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, redirect_stdout, suppress

_STDOUT, _STDERR = 1, 2


def printing_to_stderr() -> AbstractContextManager[object]:
    """Around a user's own code, whose `print` is no part of the result."""
    return redirect_stdout(sys.stderr)


@contextmanager
def foreign_output_to_stderr() -> Iterator[None]:
    """What compiled solvers and child processes print goes to standard error. Python's own printing is as before."""
    stdout = sys.__stdout__
    if os.name != "posix" or stdout is None or stdout is not sys.stdout:
        yield
        return
    stdout.flush()
    own = os.fdopen(os.dup(_STDOUT), "w", encoding=stdout.encoding, errors="replace", buffering=1)
    os.dup2(_STDERR, _STDOUT)
    try:
        with redirect_stdout(own):
            yield
    finally:
        ctypes.CDLL(None).fflush(None)  # or C would write what it has buffered later, to the real output
        os.dup2(own.fileno(), _STDOUT)
        with suppress(BrokenPipeError):  # the reader has gone, as `head` does
            own.close()
