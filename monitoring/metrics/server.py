"""Serving a run's metrics to Prometheus."""

import logging
import socketserver
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler
from typing import Any, NamedTuple, Self

from prometheus_client import generate_latest
from prometheus_client.core import Metric

from monitoring.addresses import Address, cannot_listen, read_address
from monitoring.frames import KINDS, Frame, Health, Observer, RunInfo, Violation
from monitoring.guard_notes import GuardNote, GuardTally
from monitoring.metrics.metric_set import GuardProgress, RunMetrics, RunProgress, guard_metrics, progress_metrics

log = logging.getLogger(__name__)
_TICK_S = 0.02
_ANY_KIND = 1 << len(KINDS)  # the bit after those of the kinds, as in `RunProgress.violating`
_MOST_SCRAPERS = 16
_MOST_LINGER_S = 20.0
_FIRST_SCRAPE_S = 6.0  # after binding: a run can be over before any scraper has found it
# What is assumed of a scraper that has come only once.
_PROMETHEUS_INTERVAL_S = 15.0
_OTHER_INTERVAL_S = 2.0


@dataclass
class _Scrape:
    """A scraper's last visit, how often it comes, and what it was shown."""

    at_s: float
    interval_s: float
    saw: RunProgress | None = None

    @property
    def overdue_s(self) -> float:
        return self.at_s + 1.25 * self.interval_s + 1.0


class _Snapshot(NamedTuple):
    runs: int
    run: RunMetrics | None
    progress: RunProgress
    guard: GuardProgress = GuardProgress()

    def collect(self) -> Iterator[Metric]:
        yield from progress_metrics(self.runs, self.progress)
        yield from guard_metrics(self.guard, self.progress)
        if self.run and self.progress.frame is not None:
            yield from self.run.metrics(self.progress.frame)


class Metrics(Observer):
    """Binds at once to HOST:PORT, where the port may be 0, and serves /metrics. `address` is the one that was bound."""

    def __init__(self, address: str) -> None:
        wanted = read_address(address, "the metrics address", "127.0.0.1:9108")
        self._now = _Snapshot(0, None, RunProgress())
        self._scrapes: dict[tuple[str, str], _Scrape] = {}  # each scraper's last
        self._lock = threading.Lock()
        # No scraper can have been set up beforehand for a port that the system chooses.
        self._first_scrape_by_s = time.monotonic() + _FIRST_SCRAPE_S if wanted.port else 0.0
        try:
            self._server = _Server(wanted, self)
        except (OSError, UnicodeError, TypeError) as error:  # the last two are what a malformed host name raises
            raise cannot_listen("the metrics address", address, getattr(error, "strerror", error)) from None
        self.address = str(Address(*self._server.socket.getsockname()[:2]))
        threading.Thread(target=self._server.serve_forever, args=[_TICK_S], name="metrics", daemon=True).start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: object, *_: object) -> None:
        self.close(wait=error_type is not KeyboardInterrupt)

    def start(self, info: RunInfo) -> None:
        """Count a new run, and set its counters to zero."""
        self._now = _Snapshot(self._now.runs + 1, RunMetrics(info), RunProgress())
        self._guard_tally = GuardTally()

    def observe(self, frame: Frame) -> None:
        """Keep the frame for the next scrape, and count its step for each kind of limit that it broke."""
        runs, run, progress, guard = self._now
        violating = progress.violating
        if frame.kind_mask and frame.step:
            bits = frame.kind_mask | _ANY_KIND
            violating = tuple([count + (bits >> i & 1) for i, count in enumerate(violating)])
        self._now = _Snapshot(
            runs, run, RunProgress(frame, time.time(), violating, progress.health, progress.missed_steps), guard
        )

    def note_health(self, health: Health) -> None:
        """Keep the loop's figures, and count the fallback steps in a row."""
        runs, run, progress, guard = self._now
        missed = progress.health is not None and health.fallback_steps > progress.health.fallback_steps
        missed_steps = progress.missed_steps + 1 if missed else 0
        self._now = _Snapshot(
            runs, run, RunProgress(progress.frame, time.time(), progress.violating, health, missed_steps), guard
        )

    def note_guard(self, note: GuardNote) -> None:
        """Count the note, and keep it for the next scrape."""
        self._guard_tally.add(note)
        self._now = self._now._replace(guard=GuardProgress(note, self._guard_tally.summary()))

    def finish(self, summary: dict[str, Any], still_open: list[Violation]) -> None:
        """Show the run as ended. Its last values are served until `close`."""
        self._now = self._now._replace(progress=self._now.progress._replace(summary=summary))

    def close(self, *, wait: bool = True) -> None:
        """Unless told not to `wait`, first let each scraper that is due see how the run ended."""
        deadline_s = time.monotonic() + _MOST_LINGER_S
        try:
            if wait and not self._scrapes and self._awaited():
                log.info("Waiting a few seconds for a first scrape of http://%s/metrics", self.address)
            while wait and self._awaited() and time.monotonic() < deadline_s:
                time.sleep(_TICK_S)
        finally:
            self._server.shutdown()
            self._server.server_close()

    def _awaited(self) -> bool:
        """Whether the run has ended, and a scraper that has not seen that is still expected."""
        final = self._now.progress
        now_s = time.monotonic()
        with self._lock:
            waiting = any(last.saw is not final and now_s < last.overdue_s for last in self._scrapes.values())
            waiting |= not self._scrapes and now_s < self._first_scrape_by_s
        return waiting and final.summary is not None

    def _serve(self, request: "_Request") -> None:
        """The scraper is noted before it is answered, and what it saw only afterwards, so closing cuts off neither."""
        scraper = (request.client_address[0], request.headers.get("User-Agent", ""))
        at_s = time.monotonic()
        with self._lock:
            if last := self._scrapes.pop(scraper, None):
                interval_s = at_s - last.at_s
            else:
                prometheus = "X-Prometheus-Scrape-Timeout-Seconds" in request.headers
                interval_s = _PROMETHEUS_INTERVAL_S if prometheus else _OTHER_INTERVAL_S
            scrape = _Scrape(at_s, interval_s)
            self._scrapes[scraper] = scrape
            if len(self._scrapes) > _MOST_SCRAPERS:
                del self._scrapes[next(iter(self._scrapes))]
        now = self._now
        request.answer(200, generate_latest(now))
        scrape.saw = now.progress


class _Server(socketserver.ThreadingTCPServer):
    allow_reuse_address = True
    daemon_threads = True
    request_queue_size = 32

    def __init__(self, address: Address, metrics: Metrics) -> None:
        self.address_family = address.family
        self.serve_metrics = metrics._serve
        super().__init__(address, _Request)


class _Request(BaseHTTPRequestHandler):
    server: _Server
    timeout = 5  # seconds, after which a client that stalls is dropped

    def handle(self) -> None:
        with suppress(OSError):  # the client hung up
            super().handle()

    def do_GET(self) -> None:
        if self.path.partition("?")[0] in ("/metrics", "/"):
            self.server.serve_metrics(self)
        else:
            self.answer(404, b"The metrics are at /metrics\n")

    def answer(self, status: int, body: bytes) -> None:
        self.send_response(status)
        self.send_header("Content-Type", "text/plain; version=0.0.4; charset=utf-8")
        self.send_header("X-Content-Type-Options", "nosniff")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_: Any) -> None:
        """Scrapes are not news."""
