"""Controllers in another thread or process, taken through many days in turn. Python's own give the right answers."""

import json
import re
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from pymodbus.client import ModbusTcpClient

from hcng_sim import ControllerClient, ControllerLink, ModbusLink, load_case, load_plan, make_plan, run_ensemble
from scenarios.loading import find_case
from sim.links import series, zeromq_router

ROOT = Path(__file__).parents[3]
ANY_PORT = "tcp://127.0.0.1:0"
PATIENT = {"deadline_ms": 60_000, "wait_s": 60}
SUPPLY = "source/supply/pressure_bar"
INJECT = "station/electrolyser/inject_kg_s"
ONE_DAY = """
import json, sys, zmq
socket = zmq.Context().socket(zmq.DEALER)
socket.connect(sys.argv[1])
socket.send_json({"v": 1, "type": "hello"})
inject_kg_s = 0.0
while (message := json.loads(socket.recv_multipart()[0]))["type"] != "end":
    if message["type"] == "observation":
        inject_kg_s += 0.01
        setpoints = {"station/electrolyser/inject_kg_s": inject_kg_s}
        socket.send_json({"v": 1, "type": "command", "run": message["run"], "step": message["step"],
                          "setpoints": setpoints})
sys.exit(0 if message["more"] else 1)
"""


class Sinking:
    """Takes the town below its pressure late in the day, and much sooner if it is not made afresh."""

    def __init__(self, case=None, plan=None):
        self.bar = 50.0

    def __call__(self, seen):
        self.bar = max(self.bar - 2, 28)
        return {SUPPLY: self.bar}


class Trim:
    """That of docs/modbus.md, with the registers' precision."""

    def __init__(self, case=None, plan=None):
        self.inject_kg_s = 0.0

    def __call__(self, seen):
        self.inject_kg_s = max(self.inject_kg_s + 0.05 - float(np.float32(seen.frame["node/town/hvf"])), 0.0)
        return {INJECT: float(np.float32(self.inject_kg_s))}


class Opening:
    """As `ONE_DAY`."""

    def __init__(self, case, plan):
        self.inject_kg_s = 0.0

    def __call__(self, seen):
        self.inject_kg_s += 0.01
        return {INJECT: self.inject_kg_s}


@pytest.fixture
def short(pipeline):
    """A case of 12 steps, and its plan."""
    pipeline.write_text(pipeline.read_text().replace("hours = 2", "hours = 2, step_s = 600"))
    case = load_case(pipeline)
    return case, make_plan(case, certify=False)


@pytest.fixture
def demo(plan_file, tmp_path):
    """In steps of ten minutes, and its plan."""
    (path := tmp_path / "demo.toml").write_text(find_case("demo").read_text().replace("step_s = 60", "step_s = 600"))
    return load_case(path), load_plan(plan_file("demo"))


def figures(summary):
    return {key: value for key, value in summary.items() if key != "controller"}


def in_python(planned, controller, days):
    return figures(run_ensemble(*planned, days=days, controller=controller, workers=1))


def make_afresh(client, kind):
    days = 0
    for day in client.days():
        controller = kind()
        days += 1
        for seen in day:
            client.command(controller(seen))
    return days


def test_a_client_makes_itself_afresh_for_each_day_of_two_ensembles(short):
    with (
        ThreadPoolExecutor(1) as pool,
        ControllerLink(ANY_PORT, **PATIENT) as link,
        ControllerClient(link.address) as client,
    ):
        days = pool.submit(make_afresh, client, Sinking)
        with link.series():
            found = [figures(run_ensemble(*short, days=count, controller=link)) for count in (2, 1)]
        assert days.result(60) == 3
    assert found == [in_python(short, Sinking, count) for count in (2, 1)]
    assert 0 < found[0]["violation_rate"] < 0.5


def test_a_plain_loop_may_be_left_and_taken_up_and_sees_every_step_of_every_day(short):
    with ThreadPoolExecutor(1) as pool, ControllerLink(ANY_PORT, **PATIENT) as link:
        done = pool.submit(run_ensemble, *short, days=2, controller=link)
        with ControllerClient(link.address) as client:
            steps = [next(iter(client)).step]
            client.command({})
            for step, _, _, _, _ in client:
                steps.append(step)
                client.command({"source/suply/pressure_bar": 40})
        assert steps == 2 * list(range(1, 13))
        assert (done.result()["fallback_steps"], done.result()["unknown_setpoints"]) == (0, 23)


@pytest.mark.parametrize(
    "link", [lambda: ControllerLink(ANY_PORT, wait_s=0), lambda: ModbusLink("127.0.0.1:0", wait_s=0)]
)
def test_days_that_nobody_joins_are_lost_without_a_step(link, short):
    with link() as opened:
        summary = run_ensemble(*short, days=2, controller=opened)
    assert (summary["days_failed"], summary["violation_rate"]) == (2, 1)


@pytest.mark.slow
def test_a_long_silence_costs_its_day_alone_and_a_brief_one_is_counted(short, wire, monkeypatch, caplog):
    monkeypatch.setattr(series, "_LONGEST_SILENCE_S", 2.5)
    with ThreadPoolExecutor(1) as pool, ControllerLink(ANY_PORT, deadline_ms=1000, wait_s=float("inf")) as link:
        done = pool.submit(run_ensemble, *short, days=3, controller=link)
        controller = wire(link.address)
        ends = []
        for unanswered in (range(3, 13), [5], []):
            controller.join()
            while (message := json.loads(controller.socket.recv_multipart()[0]))["type"] != "end":
                if message["type"] == "observation" and message["step"] not in unanswered:
                    controller.send("command", run=controller.run, step=message["step"], setpoints={})
            ends.append((message["summary"]["complete"], message["more"]))
        summary = done.result()
    assert ends == [(False, True), (True, True), (True, False)]
    assert (summary["days_failed"], summary["fallback_steps"]) == (1, 1)
    assert "day 0 is lost: the controller gave no usable answer in time for 2.5 s, from step 3 on" in caplog.text


@pytest.mark.slow
def test_a_client_that_hangs_may_still_look_ahead_and_joins_the_next_day(short, monkeypatch):
    monkeypatch.setattr(series, "_LONGEST_SILENCE_S", 1.5)
    lost = threading.Event()
    with ThreadPoolExecutor(1) as pool, ControllerLink(ANY_PORT, deadline_ms=1000, wait_s=60) as link:
        done = pool.submit(run_ensemble, *short, days=2, controller=link, progress=lambda days, _: days and lost.set())
        with ControllerClient(link.address) as client:
            for seen in client:
                assert seen.step != 2 or lost.wait(60)
                assert seen.ahead(0).time_s[0] == seen.time_s
                client.command({})
        assert (done.result()["days_failed"], done.result()["fallback_steps"]) == (1, 0)


@pytest.mark.slow
def test_heartbeats_keep_a_client_through_a_pause_between_days(short, monkeypatch):
    monkeypatch.setattr(zeromq_router, "_HEARTBEAT_S", 0.05)
    with ThreadPoolExecutor(1) as pool, ControllerLink(ANY_PORT, **PATIENT) as link:
        run_ensemble(*short, days=1)  # so that the first day begins at once
        with ControllerClient(link.address, timeout_s=2) as client:
            days = pool.submit(make_afresh, client, Sinking)
            run_ensemble(*short, days=2, controller=link, progress=lambda days, _: time.sleep(3 * (days == 1)))
            assert days.result(60) == 2


@pytest.mark.slow
@pytest.mark.parametrize("language", ["python", "c"])
def test_the_affine_examples_go_through_every_day(language, demo, spawn, request):
    command = (
        [request.getfixturevalue("affine_in_c")]
        if language == "c"
        else [sys.executable, ROOT / "examples/affine_policy.py"]
    )
    with ControllerLink(ANY_PORT, **PATIENT) as link:
        process = spawn(*command, link.address)
        found = run_ensemble(*demo, days=3, controller=link)
    assert process.wait(60) == 0, process.stderr.read()
    assert figures(found) == in_python(demo, None, 3)


@pytest.mark.slow
def test_a_program_for_one_day_is_restarted_by_a_shell_loop(demo, spawn):
    with ControllerLink(ANY_PORT, **PATIENT) as link:
        shell = spawn("sh", "-c", 'while "$0" -c "$1" "$2"; do :; done', sys.executable, ONE_DAY, link.address)
        found = run_ensemble(*demo, days=3, controller=link)
    assert shell.wait(60) == 0
    assert figures(found) == in_python(demo, Opening, 3)


@pytest.mark.slow
def test_the_documented_modbus_client_makes_itself_afresh(demo, spawn, cli):
    page = (ROOT / "docs/modbus.md").read_text(encoding="utf-8")
    Path("registers.csv").write_text(cli("registers", "demo").out, encoding="utf-8")
    with ModbusLink("127.0.0.1:0", watchdog_ms=60_000, wait_s=60) as link:
        code = re.search(r"```python\n(.*?)```", page, re.DOTALL)[1].replace("5020", link.address.rpartition(":")[2])
        client = spawn(sys.executable, "-c", code)
        found = run_ensemble(*demo, days=3, controller=link)
        assert client.wait(60) == 0, client.stderr.read()
    assert figures(found) == in_python(demo, Trim, 3)


@pytest.mark.slow
def test_a_modbus_client_that_knows_of_one_run_loses_only_the_day_in_which_it_stalls(short, monkeypatch):
    """It sets its `drive/` register once, and stops at state 3."""
    monkeypatch.setattr(series, "_LONGEST_SILENCE_S", 1.5)
    lost = threading.Event()
    with ThreadPoolExecutor(1) as pool, ModbusLink("127.0.0.1:0", watchdog_ms=1000, wait_s=60) as link:
        done = pool.submit(run_ensemble, *short, days=3, controller=link, progress=lambda days, _: days and lost.set())
        with ModbusTcpClient("127.0.0.1", port=int(link.address.rpartition(":")[2]), timeout=60) as plc:
            while plc.write_registers(2, [0x41E0, 0, 0, 1]).isError():  # 28 bar
                time.sleep(0.001)
            while (header := plc.read_input_registers(2, count=4).registers)[1] != 3:
                assert header[3] != 2 or lost.wait(60)
                plc.write_registers(0, header[2:])
        summary = done.result()
    assert (summary["days_failed"], summary["fallback_steps"]) == (1, 0)
    driven_rate = in_python(short, lambda seen: {SUPPLY: 28}, 1)["violation_rate"]
    assert summary["violation_rate"] == pytest.approx((1 + 2 * driven_rate) / 3)
