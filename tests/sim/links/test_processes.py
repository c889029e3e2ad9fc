"""Controllers and simulators as real processes on loopback."""

import json
import re
import signal
import sys
from pathlib import Path

import numpy as np
import pytest
import zmq

from hcng_sim import ControllerLink, Observer, Recording, Simulation, load_case, load_plan, make_plan, run

ROOT = Path(__file__).parents[3]
AFFINE = sys.executable, ROOT / "examples/affine_policy.py"
DIES_MID_REQUEST = """
import os, signal, sys
from sim.links.zeromq_client import ControllerClient
client = ControllerClient(sys.argv[1])
for seen in client:
    if seen.step == int(sys.argv[2]):
        os.kill(os.getpid(), signal.SIGKILL)
    client.command({"source/supply/pressure_bar": 50 + os.urandom(1)[0] / 255})
"""


class Frames(Observer):
    def __init__(self):
        self.rows = []

    def observe(self, frame):
        self.rows.append(frame.vector)


@pytest.fixture
def simulator(spawn, pipeline, tmp_path):
    """Starts `hcng-sim run` on the pipeline, and returns the process and its address."""
    make_plan(load_case(pipeline), certify=False).save(tmp_path / "plan.json")

    def start(*options):
        command = "run", pipeline, "--plan", "plan.json", "-o", "out", "--json", "--controller", "tcp://127.0.0.1:0"
        process = spawn(sys.executable, ROOT / "run_sim.py", *command, "--controller-wait", 120, *options)
        return process, logged(process, r"controller at (\S+)")[1]

    return start


def logged(process, pattern):
    for line in process.stderr:
        if match := re.search(pattern, line):
            return match
    pytest.fail(f"the simulator ended without logging {pattern!r}")


def demo_days(plan_file, start_controller=None, *, days=1, **options):
    case, frames = load_case("demo"), Frames()
    with ControllerLink("tcp://127.0.0.1:0", deadline_ms=30_000, wait_s=120, **options) as link:
        process = start_controller and start_controller(link.address)
        plan = load_plan(plan_file("demo"))
        summary = run(case, plan, seed=3, days=days, controller=process and link, observers=[frames])
    if process:
        assert process.wait(60) == 0, process.stderr.read()
        assert (summary["fallback_steps"], summary["controller"]["joins"]) == (0, 1)
    return summary, np.array(frames.rows)


@pytest.mark.slow
def test_the_affine_policy_in_another_process_gives_the_same_frames(spawn, plan_file):
    _, outside = demo_days(plan_file, lambda address: spawn(*AFFINE, address))
    np.testing.assert_allclose(outside, demo_days(plan_file)[1], rtol=0, atol=1e-9)


@pytest.mark.slow
def test_so_does_the_one_in_c_with_keys_over_two_days(spawn, plan_file, cli, affine_in_c):
    assert cli("keys").status == 0
    _, outside = demo_days(plan_file, lambda at: spawn(affine_in_c, at, "keys/client"), days=2, keys="keys/simulator")
    np.testing.assert_allclose(outside, demo_days(plan_file, days=2)[1], rtol=0, atol=1e-9)


@pytest.mark.slow
def test_the_feedback_example_holds_the_hvf_near_its_ceiling(spawn, plan_file):
    _, trimmed = demo_days(plan_file, lambda address: spawn(sys.executable, ROOT / "examples/hvf_trim.py", address))
    town = Simulation(load_case("demo"), load_plan(plan_file("demo"))).info.channels.place("node/town/hvf")
    assert demo_days(plan_file)[1][:, town].max() > 0.15
    assert trimmed[1:, town].max() == pytest.approx(0.1, abs=0.005)


@pytest.mark.slow
def test_a_controller_is_killed_and_restarted_and_the_replay_is_identical(simulator, spawn, cli):
    process, address = simulator("--deadline-ms", 500)
    assert spawn(sys.executable, "-c", DIES_MID_REQUEST, address, 40).wait(120) == -signal.SIGKILL
    logged(process, r"no controller is connected \(absent\); falling back")
    restarted = spawn(sys.executable, "-c", DIES_MID_REQUEST, address, 0)
    logged(process, "the controller is in control again")
    summary = json.loads(process.communicate(timeout=120)[0])
    assert (summary["complete"], summary["controller"]["joins"], restarted.wait(60)) == (True, 2, 0)
    assert 2 <= summary["fallback_steps"] < 80

    replayed = cli("replay", "out", "-o", "again", "--json").summary
    assert (replayed["identical"], replayed["fallback_steps"]) == (True, summary["fallback_steps"])
    first, again = Recording.open("out"), Recording.open("again")
    assert first.frames.tobytes() == again.frames.tobytes()
    assert len(set(first.frames[:, first.info.channels.place("source/supply/commanded_pressure_bar")])) > 20


@pytest.mark.slow
def test_bad_messages_are_refused_and_counted_while_the_run_goes_on(simulator, wire):
    process, address = simulator("--deadline-ms", 60_000)
    controller = wire(address).join()
    good = json.dumps({"v": 1, "type": "command", "run": controller.run, "step": 1, "setpoints": {}}).encode()
    bad = {
        "oversized": [[good + b" " * (2 << 20)]],
        "truncated": [[good[:30]], [good[:-1]]],
        "malformed": [[b""], [b"\xff\xfe"], [b"[" * 100_000], [b"[1]"], [good, good], [good.replace(b"{}", b"3")]],
        "version": [[b'{"v":2,"type":"hello"}']],
    }
    for reason, messages in bad.items():
        for parts in messages:
            controller.next("observation")
            controller.socket.send_multipart(parts)
            assert controller.next("refused")["reason"] == reason
    cut_off = wire(address)
    with cut_off.socket.get_monitor_socket(zmq.EVENT_DISCONNECTED) as monitor:
        cut_off.socket.send(bytes(17 << 20))
        assert monitor.poll(60_000)
    assert all(controller.command({})["accepted"] for _ in range(110))
    summary = json.loads(process.communicate(timeout=120)[0])
    assert (summary["complete"], summary["fallback_steps"], summary["controller"]["disconnects"]) == (True, 10, 1)
    assert summary["controller"]["refused_messages_by_reason"] == {reason: len(rows) for reason, rows in bad.items()}


@pytest.mark.slow
@pytest.mark.parametrize("joined", [False, True])
def test_ctrl_c_ends_any_wait_for_a_controller(joined, simulator, wire, tmp_path):
    process, address = simulator("--deadline-ms", 3_600_000, "--controller-wait", "inf")
    if joined:
        controller = wire(address).join()
        controller.command({})
        controller.next("observation")
    process.send_signal(signal.SIGINT)
    assert "Traceback" not in process.communicate(timeout=60)[1]
    assert process.returncode == 130
    summary = Recording.open(tmp_path / "out").summary
    assert (summary["complete"], summary["steps"]) == (False, int(joined))
