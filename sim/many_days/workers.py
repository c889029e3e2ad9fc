"""Getting the days that a journal lacks: here, from local processes or from a cluster."""

import logging
import os
import queue
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from importlib import metadata
from itertools import islice
from numbers import Integral
from typing import Any

from hcng_base.errors import InputError
from sim.many_days.cluster import Cluster
from sim.many_days.day_journal import DayJournal, DayKey, Record
from sim.many_days.processes import Processes
from sim.runs.interrupts import Interrupts

log = logging.getLogger(__name__)
Job = Callable[[Any], Record]  # from a day's key to its record. It must be picklable
ProgressCallback = Callable[[int, int], None]  # told how many days are finished, and of how many
_ONE_AT_A_TIME = threading.Lock()
_POLL_S = 0.25  # a signal that lands on another thread does not end a wait


@dataclass(frozen=True)
class Workers:
    """Where days are run. With neither field set, there is a local worker for each core that is worth starting."""

    count: int | None = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if self.count is not None and not (isinstance(self.count, Integral) and self.count >= 1):
            raise InputError(f"workers is {self.count!r}; expected a whole number from 1 up")
        if self.scheduler is not None and not (isinstance(self.scheduler, str) and self.scheduler.strip()):
            raise InputError(f"the scheduler is {self.scheduler!r}; expected an address such as tcp://HOST:PORT")
        if self.count and self.scheduler:
            raise InputError("`workers` starts local workers, and `scheduler` uses a cluster's; give only one of them")

    def fill(
        self,
        journal: DayJournal,
        job: Job,
        days: Sequence[DayKey],
        progress: ProgressCallback | None,
        days_worth_a_worker: int,
    ) -> None:
        """Add each day that is missing as soon as it is finished. A signal never cuts an entry short."""
        missing = [day for day in days if day not in journal.records]
        finished = len(days) - len(missing)
        tell = progress or (lambda finished, days: None)
        if finished:
            log.info("%s of %s days are already finished", f"{finished:,}", f"{len(days):,}")
        if not missing:
            return
        tell(finished, len(days))

        def keep(record: Record) -> None:
            nonlocal finished
            journal.add(record)
            finished += 1
            tell(finished, len(days))

        count = min(self.count or min(_cores(), len(missing) // days_worth_a_worker), len(missing))
        if not self.scheduler and count <= 1:
            log.info("Days to run: %s, in this process", f"{len(missing):,}")
            with Interrupts() as interrupts:
                for day in missing:
                    keep(interrupts.allowing(job, day))
            return
        log.info("Days to run: %s, on %s", f"{len(missing):,}", self.scheduler or f"{count} workers")
        with Cluster(_Remote(job), self.scheduler) if self.scheduler else Processes(job, count) as pool:
            _gather(pool, iter(missing), keep)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _gather(pool: Cluster | Processes, days: Iterator[DayKey], keep: Callable[[Record], None]) -> None:
    """Only a few days per worker are under way at once, however many are asked for."""
    pending: set[Any] = set()
    done: queue.SimpleQueue[Any] = queue.SimpleQueue()
    with Interrupts() as interrupts:
        try:
            while True:
                for day in islice(days, 2 * pool.capacity - len(pending)):
                    future = pool.submit(day)
                    pending.add(future)
                    future.add_done_callback(done.put)
                if not pending:
                    return
                try:
                    future = interrupts.allowing(done.get, True, _POLL_S)
                except queue.Empty:
                    continue
                record = interrupts.allowing(pool.result, future)  # it waits if the worker has since been lost
                pending.remove(future)
                keep(record)
        finally:
            for future in pending:
                with suppress(Exception):  # what ended the loop is the failure to report
                    if future.done():
                        keep(future.result(timeout=5))


@dataclass(frozen=True)
class _Remote:
    """A job on a cluster's worker, which may have another release, and threads that the solvers cannot share."""

    job: Job
    release: str = field(default_factory=lambda: metadata.version("hcng-sim"))

    def __call__(self, day: DayKey) -> Record:
        if (here := metadata.version("hcng-sim")) != self.release:
            raise InputError(f"a worker has hcng-sim {here}, but this is {self.release}; install the same everywhere")
        with _ONE_AT_A_TIME:
            return self.job(day)
