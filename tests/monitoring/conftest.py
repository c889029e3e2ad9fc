"""Runs whose readings are written in the test, judged by the real judge."""

import os
import shutil
import socket
import time
import uuid

import numpy as np
import pytest

from monitoring.frames import LOWER, UPPER, Limit, RunInfo
from monitoring.limits.judge import Judge
from plant_models.channels import Channel, Channels


class Script:
    """A gas node capped at an HVF of 0.2 and floored at 30 bar, with a frame for each `hvf` given.

    `readings` adds or replaces channels by name, each a number or a value per frame. `padding` widens the frame.
    """

    def __init__(self, hvf, readings=None, *, node="town", limits=(), padding=0, risk=0.05):
        cap, floor = Channel("node", node, "hvf"), Channel("node", node, "pressure_bar")
        columns = {cap: hvf, floor: 50.0} | {Channel(*name.split("/")): v for name, v in (readings or {}).items()}
        columns |= {Channel("pipe", str(k), "inflow_kg_s"): np.arange(len(hvf)) + k / 7 for k in range(padding)}
        self.rows = np.column_stack([np.broadcast_to(np.asarray(v, float), len(hvf)) for v in columns.values()])
        limits = [Limit("hvf", cap, UPPER, 0.2, 0.0005), Limit("pressure", floor, LOWER, 30.0, 0.05), *limits]
        self.info = RunInfo(uuid.uuid4().hex[:12], node, 60, len(hvf) - 1, risk, Channels(columns), limits)
        self.judge, self.frames = Judge(self.info), []

    def play(self, *observers, until=None):
        """Go on up to and including the step `until`, or else to the end."""
        for observer in observers if not self.frames else ():
            observer.start(self.info)
        for step in range(len(self.frames), (self.info.steps if until is None else until) + 1):
            self.frames.append(self.judge.frame(self.rows[step].copy(), step))
            for observer in observers:
                observer.observe(self.frames[-1])
        if until is None:
            self.finish(*observers)
        return self

    def finish(self, *observers):
        for observer in observers:
            if hasattr(observer, "close_files"):
                observer.close_files(self.still_open)
            observer.finish(self.summary, self.still_open)

    @property
    def summary(self):
        return self.judge.summary(len(self.frames) - 1)

    @property
    def still_open(self):
        return self.judge.open_violations(len(self.frames) - 1)

    @property
    def events(self):
        return [event for frame in self.frames for event in frame.events] + self.still_open


@pytest.fixture(scope="session")
def script():
    return Script


@pytest.fixture(scope="session")
def program():
    """Finds `prometheus` or `promtool`."""

    def find(name):
        if not (path := shutil.which(name)):
            (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {name}: apt-get install prometheus")
        return path

    return find


@pytest.fixture
def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


@pytest.fixture
def busy_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        yield server.getsockname()[1]


@pytest.fixture(scope="session")
def eventually():
    def wait(check):
        """The first true answer of `check`. The deadline only keeps a broken test from hanging."""
        deadline_s = time.monotonic() + 90
        while not (answer := check()):
            assert time.monotonic() < deadline_s, "it never happened"
            time.sleep(0.02)
        return answer

    return wait
