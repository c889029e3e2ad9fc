"""Getting the days that a journal lacks: here, from local processes or from a cluster."""

import itertools
import logging
import os
import queue
import threading
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from importlib import metadata
from numbers import Integral
from typing import Any

from hcng_base.errors import InputError
from sim.control.link import Link
from sim.control.user_code import ControllerCode
from sim.many_days.cluster import Cluster
from sim.many_days.contenders import Contender
from sim.many_days.day_journal import FAILED, DayJournal, DayKey, Record
from sim.many_days.processes import Processes, WorkerLostError
from sim.runs.interrupts import Interrupts

log = logging.getLogger(__name__)
Job = Callable[[Any], Record]  # from a day's key to its record. It must be picklable
ProgressCallback = Callable[[int, int], None]  # told how many days are finished, and of how many
_ONE_AT_A_TIME = threading.Lock()
_FAILURES_LOGGED = 5
_CRASHED = "the controller ended its process, or hung in compiled code"
_POLL_S = 0.25  # a signal that lands on another thread does not end a wait


@dataclass(frozen=True)
class Workers:
    """Where days are run. With neither field set, there is a local worker for each core that is worth starting.

    A user's code may crash its process, so it runs in this one only if a single worker is asked for.
    """

    count: int | None = None
    scheduler: str | None = None
    contender: Contender = field(default_factory=Contender)

    def __post_init__(self) -> None:
        if self.count is not None and not (isinstance(self.count, Integral) and self.count >= 1):
            raise InputError(f"workers is {self.count!r}; expected a whole number from 1 up")
        if self.scheduler is not None and not (isinstance(self.scheduler, str) and self.scheduler.strip()):
            raise InputError(f"the scheduler is {self.scheduler!r}; expected an address such as tcp://HOST:PORT")
        if self.count and self.scheduler:
            raise InputError("`workers` starts local workers, and `scheduler` uses a cluster's; give only one of them")
        if isinstance(self.contender.controller, Link) and (self.scheduler or (self.count or 1) > 1):
            raise InputError("a controller in another process takes the days in turn; give no `workers` or `scheduler`")

    def fill(
        self,
        journal: DayJournal,
        job: Job,
        days: Sequence[DayKey],
        progress: ProgressCallback | None,
        days_worth_a_worker: int,
        lost: Callable[[Any, str], Record] | None = None,
        *,
        work: str = "Days to run",
        label: Callable[[DayKey], str] = str,
    ) -> None:
        """Add each day that is missing as soon as it is finished. A signal never cuts an entry short.

        `lost(day, reason)` gives the record of a day on which a user's code ends its worker.
        `work`, and the `label` of a day, are for the log.
        """
        missing = [day for day in days if day not in journal.records]
        finished = len(days) - len(missing)
        tell = progress or (lambda finished, days: None)
        if finished:
            log.info("%s of %s days are already finished", f"{finished:,}", f"{len(days):,}")
        if not missing:
            return
        tell(finished, len(days))
        failures = itertools.count()

        def keep(record: Record) -> None:
            nonlocal finished
            journal.add(record)
            if record.get("status") == FAILED:
                earlier = next(failures)
                if earlier < _FAILURES_LOGGED:
                    log.warning("Warning: day %s is lost: %s", label(record["day"]), record["reason"])
                elif earlier == _FAILURES_LOGGED:
                    log.warning("Warning: further lost days are not logged; the results list them all")
            finished += 1
            tell(finished, len(days))

        controller = self.contender.controller
        users_code = isinstance(controller, ControllerCode)
        count = min(self.count or min(_cores(), len(missing) // days_worth_a_worker), len(missing))
        here = self.count == 1 if users_code else count <= 1 or isinstance(controller, Link)
        if here and not self.scheduler:
            log.info("%s: %s, in this process", work, f"{len(missing):,}")
            with self.contender.taking_days(), Interrupts() as interrupts:
                for day in missing:
                    keep(interrupts.allowing(job, day))
            return
        count = max(count, 1)
        log.info("%s: %s, on %s", work, f"{len(missing):,}", self.scheduler or f"{count} worker{'s' * (count > 1)}")
        lost = lost if users_code else None
        with (
            Cluster(_Remote(job, users_code), self.scheduler)
            if self.scheduler
            else _pool(job, count, users_code) as pool
        ):
            _gather(pool, iter(missing), keep, lost)


def _pool(job: Job, count: int, users_code: bool) -> Processes:
    """A worker may be killed from outside, so even a day of a user's code gets a second try."""
    return Processes(job, count, attempts=2) if users_code else Processes(job, count)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _gather(
    pool: Cluster | Processes,
    days: Iterator[DayKey],
    keep: Callable[[Record], None],
    lost: Callable[[Any, str], Record] | None,
) -> None:
    """Only a few days per worker are under way at once, however many are asked for."""
    pending: dict[Any, DayKey] = {}
    done: queue.SimpleQueue[Any] = queue.SimpleQueue()
    with Interrupts() as interrupts:
        try:
            while True:
                for day in itertools.islice(days, 2 * pool.capacity - len(pending)):
                    future = pool.submit(day)
                    pending[future] = day
                    future.add_done_callback(done.put)
                if not pending:
                    return
                try:
                    future = interrupts.allowing(done.get, True, _POLL_S)
                except queue.Empty:
                    continue
                try:
                    record = interrupts.allowing(pool.result, future)  # it waits if the worker has since been lost
                except WorkerLostError:
                    if lost is None:
                        raise
                    record = lost(pending[future], _CRASHED)
                del pending[future]
                keep(record)
        finally:
            for future in pending:
                with suppress(Exception):  # what ended the loop is the failure to report
                    if future.done():
                        keep(future.result(timeout=5))


@dataclass(frozen=True)
class _Remote:
    """A job on a cluster's worker, which may have another release, and threads that the solvers cannot share.

    A user's code runs in a process of its own beside the worker, so that it cannot take the cluster down.
    """

    job: Job
    users_code: bool = False
    release: str = field(default_factory=lambda: metadata.version("hcng-sim"))

    def __call__(self, day: DayKey) -> Record:
        if (here := metadata.version("hcng-sim")) != self.release:
            raise InputError(f"a worker has hcng-sim {here}, but this is {self.release}; install the same everywhere")
        with _ONE_AT_A_TIME:
            return self._beside.submit(day).result() if self.users_code else self.job(day)

    @cached_property
    def _beside(self) -> Processes:
        pool = _pool(self.job, 1, users_code=True)
        weakref.finalize(self, pool.__exit__)
        return pool

    def __getstate__(self) -> dict[str, Any]:
        """Dask copies the job from one worker to the next, and each starts its own process."""
        return {name: value for name, value in vars(self).items() if name != "_beside"}
