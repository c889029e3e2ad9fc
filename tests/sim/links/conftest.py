import json
import os
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import pytest
import zmq

from hcng_sim import ControllerLink, Simulation
from sim.runs.loop import Loop

PATIENCE_MS = 60_000
ROOT = Path(__file__).parents[3]


class Wire:
    """A controller that is played by hand, and knows only the protocol's page."""

    def __init__(self, context, address):
        self.socket = context.socket(zmq.DEALER)
        self.socket.rcvtimeo = PATIENCE_MS
        self.socket.connect(address)

    def send(self, kind, **body):
        self.socket.send(json.dumps({"v": 1, "type": kind, **body}).encode())

    def next(self, kind):
        while (message := json.loads(self.socket.recv_multipart()[0]))["type"] != kind:
            assert message["type"] != "end", f"the run ended before a {kind}"
        return message

    def join(self):
        self.send("hello")
        self.description = self.next("description")
        self.run = self.description["run"]
        return self

    def command(self, setpoints):
        """Answers the next observation, and returns the result."""
        self.send("command", run=self.run, step=self.next("observation")["step"], setpoints=setpoints)
        return self.next("result")


@pytest.fixture
def wire():
    context, opened = zmq.Context(), []

    def connect(address):
        opened.append(Wire(context, address))
        return opened[-1]

    yield connect
    context.destroy(linger=0)


@pytest.fixture
def spawn(tmp_path):
    with ExitStack() as stack:

        def start(*command):
            process = subprocess.Popen(
                list(map(str, command)),
                cwd=tmp_path,
                env=os.environ | {"PYTHONPATH": str(ROOT)},
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                text=True,
            )
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        yield start


@pytest.fixture
def affine_in_c(tmp_path):
    """The example, compiled."""
    if not os.environ.get("CI") and not (shutil.which("gcc") and Path("/usr/include/cjson").exists()):
        pytest.skip("needs gcc, libzmq3-dev and libcjson-dev")
    program, source = tmp_path / "affine_policy", ROOT / "examples/affine_policy.c"
    subprocess.run(["gcc", "-O2", "-Wall", "-Werror", "-o", program, source, "-lzmq", "-lcjson", "-lm"], check=True)
    return program


@pytest.fixture
def serve():
    """Runs some steps in a thread. Returns the link's address, and the future of the summary and the last frame."""
    with ExitStack() as stack:

        def start(case, steps, pacer=None, **options):
            link = stack.enter_context(
                ControllerLink("tcp://127.0.0.1:0", **{"deadline_ms": 20_000, "wait_s": 60} | options)
            )
            simulation = Simulation(case)
            loop = Loop(simulation, controller=link, pacer=pacer)
            pool = stack.enter_context(ThreadPoolExecutor(1))
            return link.address, pool.submit(lambda: (loop.run(until_step=steps), simulation.frame))

        yield start
