"""Lockstep with a controller in another process, beside a bare ZeroMQ round trip. These are wall times."""

import argparse
import os
import subprocess
import sys
import time
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import numpy as np
import zmq

from benchmarks.common import FOLDER, markdown, plan_path
from hcng_sim import ControllerLink, Plan, Recording, load_case, load_plan, run

_EXAMPLE = Path(__file__).parents[1] / "examples/affine_policy.py"
_REPEATS = 3
_ECHO = """
import sys, zmq
socket = zmq.Context().socket(zmq.DEALER)
socket.connect(sys.argv[1])
socket.send(b"hello")
while message := socket.recv():
    socket.send(message)
"""


def bare_per_s(size_bytes: int, trips: int) -> float:
    with zmq.Context() as context, context.socket(zmq.ROUTER) as socket:
        socket.bind("tcp://127.0.0.1:0")
        with subprocess.Popen([sys.executable, "-c", _ECHO, socket.last_endpoint]):
            peer, _ = socket.recv_multipart()
            began_s = time.perf_counter()
            for _ in range(trips):
                socket.send_multipart([peer, bytes(size_bytes)])
                socket.recv_multipart()
            spent_s = time.perf_counter() - began_s
            socket.send_multipart([peer, b""])
    return trips / spent_s


def day(plan: Plan, outside: bool) -> tuple[float, np.ndarray]:
    """Steps a second, with the recording and the journal, and the frames."""
    with TemporaryDirectory() as folder, ControllerLink("tcp://127.0.0.1:0", wait_s=60) as link:
        client = subprocess.Popen([sys.executable, _EXAMPLE, link.address]) if outside else None
        summary = run(load_case("demo"), plan, out=folder, controller=link if outside else None)
        if client and (client.wait() or summary["fallback_steps"]):
            sys.exit("The controller failed, so there is nothing to measure")
        return 1 / summary["step_time_s"], Recording.open(folder).frames


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plan", type=Path, help="a stored plan of demo")
    plan = load_plan(parser.parse_args().plan or plan_path(FOLDER, "demo"))
    inside, outside = ([day(plan, flag) for _ in range(_REPEATS)] for flag in (False, True))
    frames = inside[0][1]
    rates = {
        "Bare ZeroMQ round trip of one frame": [bare_per_s(frames[0].nbytes, len(frames)) for _ in range(_REPEATS)],
        "`demo`, built-in policy": [rate for rate, _ in inside],
        "`demo`, in lockstep with `examples/affine_policy.py`": [rate for rate, _ in outside],
    }
    rows = [[label, *(f"{pick(values):,.0f}" for pick in (median, min, max))] for label, values in rates.items()]
    print(markdown([["Per second", "Median", "Least", "Most"], *rows]))
    print(f"Largest difference between the frames: {max(np.abs(other - frames).max() for _, other in outside):.3g}")
    print(f"Load average {os.getloadavg()[0]:.1f} on {os.cpu_count()} cores")


if __name__ == "__main__":
    main()
