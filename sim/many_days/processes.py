"""Worker processes on this machine.

They are started as programs of their own: a fork is unsafe beside threads, and `multiprocessing`'s spawn would run the
caller's script again. Each gets the job once, then one day at a time, through its pipes.
"""

import logging
import os
import pickle
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import IO, Any, Self

from hcng_base.errors import InputError

log = logging.getLogger(__name__)
_ATTEMPTS = 3
# A worker takes our packages from where the caller did. Since then, a user's sim.py may have come onto the path.
_PROGRAM = f"""
import sys
sys.path.insert(0, sys.argv.pop())
import sim, dispatch, monitoring, plant_models, scenarios, hcng_base
del sys.path[0]
from {__name__} import serve
serve()
"""
in_worker = False  # whether this process is one of them, and so may end itself


class WorkerLostError(InputError):
    """One day has ended every worker that tried it."""


@cache
def nowhere() -> IO[bytes]:
    """A file for output that nobody needs."""
    return Path(os.devnull).open("wb")


class Processes:
    """A thread here waits on each process, and replaces it if it dies."""

    def __init__(self, job: Callable[[Any], Any], count: int, attempts: int = _ATTEMPTS) -> None:
        self._attempts = attempts
        self._job = pickle.dumps(job)
        self.capacity = count
        self._threads = ThreadPoolExecutor(count)
        self._own = threading.local()
        self._started: list[subprocess.Popen[bytes]] = []
        self._closed = False
        self._starting = threading.Lock()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: object) -> None:
        with self._starting:
            self._closed = True
        for process in self._started:
            process.kill()
        self._threads.shutdown(cancel_futures=True)
        for process in self._started:
            with suppress(OSError), process:  # closes its pipes, and waits for it
                pass

    def submit(self, day: object) -> Future[Any]:
        return self._threads.submit(self._ask, day)

    def result(self, future: Future[Any]) -> Any:
        return future.result()

    def _ask(self, day: object) -> Any:
        for _ in range(self._attempts):
            message = pickle.dumps(day)
            if getattr(self._own, "process", None) is None:
                self._own.process = self._start()
                message = self._job + message
            process = self._own.process
            try:
                process.stdin.write(message)
                process.stdin.flush()
                answer = pickle.load(process.stdout)
            except (OSError, EOFError, pickle.UnpicklingError):
                process.kill()
                self._own.process = None
                if not self._closed:
                    log.warning("A worker was lost during day %s", day)
                continue
            if isinstance(answer, Exception):
                raise answer
            return answer
        raise WorkerLostError(
            f"day {day} lost its worker {self._attempts} times; if memory is short, give fewer `workers`"
        )

    def _start(self) -> subprocess.Popen[bytes]:
        with self._starting:
            if self._closed:
                raise RuntimeError("the workers have been stopped")
            process = subprocess.Popen(
                [sys.executable, "-P", "-c", _PROGRAM, Path(__file__).parents[2]],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
                start_new_session=True,  # Ctrl-C reaches the parent alone
            )
            self._started.append(process)
            return process


def serve() -> None:
    """Be a worker. It ends when the parent does, since that closes the pipes."""
    global in_worker
    in_worker = True
    days = os.fdopen(os.dup(sys.stdin.fileno()), "rb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), sys.stdin.fileno())  # nor may a controller's `input` read the days
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # a solver's own printing must not get among the answers
    with suppress(EOFError, BrokenPipeError), answers:
        job = pickle.load(days)
        while True:
            day = pickle.load(days)
            try:
                answer = job(day)
            except Exception as error:
                error.add_note(traceback.format_exc())
                answer = error
            answers.write(pickle.dumps(answer))
            answers.flush()
