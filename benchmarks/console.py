"""`belgium118` served to five clients in other processes, at 60 times real time and faster. These are wall times."""

import json
import os
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from http.client import HTTPConnection
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from urllib.parse import urlencode, urlsplit

from benchmarks.common import belgium, markdown
from sim.console.server import listen, serving
from sim.console.session import Session

CLIENTS, NOON_STEP = 5, 720
TRENDS = ("system/renewables/error_mw", "system/reserves/response_mw", "system/run/violation_rate")
# Simulated seconds per second, and each client's pause between polls.
LOADS = ((60, 0.25), (60, 0.0), (1200, 0.25))


def ask(link: str, path: str, command: dict[str, Any] | None = None) -> Any:
    address = urlsplit(link)
    connection = HTTPConnection(address.netloc)
    token = {"Authorization": f"Bearer {address.fragment.removeprefix('token=')}"}
    connection.request("POST" if command else "GET", f"/api/{path}", command and json.dumps(command), token)
    with connection.getresponse() as response:
        body = response.read()
    connection.close()
    if response.status != 200:
        raise RuntimeError(body.decode())
    return json.loads(body)


def watch(link: str, pause_s: float, seconds: float) -> tuple[int, int]:
    """Fetches the whole state and the day's trends at each poll. Returns the requests made and the steps seen."""
    ask(link, "about")
    end_s, requests, steps = time.perf_counter() + seconds, 0, set()
    while time.perf_counter() < end_s:
        steps.add(ask(link, "state")["step"])
        ask(link, f"trend?{urlencode({'channel': TRENDS}, doseq=True)}")
        requests += 2
        time.sleep(pause_s)
    return requests, len(steps)


def measure(clients: ProcessPoolExecutor, speed: float, pause_s: float, seconds: float) -> dict[str, Any]:
    with (
        TemporaryDirectory() as folder,
        Session(*belgium(), Path(folder), speed=speed) as session,
        serving(session, listen()) as links,
    ):
        instructor = links["instructor"]
        ask(instructor, "command", {"do": "step", "steps": NOON_STEP})
        watchers = [clients.submit(watch, links["trainee"], pause_s, seconds) for _ in range(CLIENTS)]
        ask(instructor, "command", {"do": "start"})
        began_s = time.perf_counter()
        requests, seen = zip(*(watcher.result() for watcher in watchers), strict=True)
        steps = ask(instructor, "command", {"do": "pause"})["step"] - NOON_STEP
        due = (time.perf_counter() - began_s) * speed / session.simulation.info.step_s
        return session.finish() | {"steps": steps, "due": due, "requests": sum(requests), "seen": min(seen)}


def main(seconds: float = 30.0) -> None:
    rows = [["Speed", "Requests a second", "Steps due", "Taken", "Seen by every client", "Median lag, ms"]]
    rows[0] += ["Largest lag, ms", "Overruns"]
    kept_pace = True
    with ProcessPoolExecutor(CLIENTS, get_context("fork")) as clients:
        clients.submit(int).result()  # forks now, before there is any thread
        for speed, pause_s in LOADS:
            result = measure(clients, speed, pause_s, seconds)
            counts = (result["requests"] / seconds, result["due"], result["steps"], result["seen"])
            lags_ms = (f"{1000 * result[key]:.1f}" for key in ("jitter_median_s", "jitter_max_s"))
            rows.append([f"{speed}×", *(str(int(count)) for count in counts), *lags_ms, str(result["overruns"])])
            kept_pace &= speed > 60 or (result["overruns"] == 0 and result["due"] - result["steps"] < 2)
    print(markdown(rows))
    print(f"{CLIENTS} clients for {seconds:g} s; load average {os.getloadavg()[0]:.1f} on {os.cpu_count()} cores\n")
    if not kept_pace:
        raise SystemExit("The session fell behind at 60 times real time")


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
