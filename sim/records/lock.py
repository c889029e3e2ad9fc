"""Telling a run that is still going from one that was killed."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from scenarios.faults import InputError


@contextmanager
def locked(folder: Path, *, shared: bool = False) -> Iterator[None]:
    """Hold a folder, alone or `shared` with other readers. The system lets go when the process dies."""
    if sys.platform == "win32" or not folder.is_dir():
        yield
        return
    import fcntl

    descriptor = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(descriptor, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"{folder}: is in use by a run or replay that is still going; stop that, or wait for it to end"
            ) from None
        except OSError:
            pass  # some network file systems have no locks, which is no reason to refuse a run
        yield
    finally:
        os.close(descriptor)
