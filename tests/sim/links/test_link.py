"""The controller link over real sockets on loopback."""

import math

import pytest

from hcng_sim import ControllerClient, ControllerLink, load_case, run
from scenarios.loading import find_case
from sim.runs.pacing import Pacer

SUPPLY = "source/supply/pressure_bar"
STATION, INJECT = "station/electrolyser/power_mw", "station/electrolyser/inject_kg_s"
EVENTS = """
[[events]]
kind = "trip"
target = "unit/peaker"
start_s = 180

[[events]]
kind = "stuck_actuator"
target = "source/field/flow_kg_s"
start_s = 180
"""


def outcomes(result):
    return {name: (row["asked"], row["applied"], row["reason"]) for name, row in result["setpoints"].items()}


def test_each_set_point_is_answered_with_what_was_applied_and_why(serve, wire, tmp_path):
    (path := tmp_path / "case.toml").write_text(find_case("demo").read_text(encoding="utf-8") + EVENTS)
    address, done = serve(load_case(path), 4)
    controller = wire(address).join()
    near = pytest.approx

    assert outcomes(controller.command({STATION: 200, INJECT: 7, "unit/nobody/power_mw": 1})) == {
        STATION: (200, 60, "ramp"),
        INJECT: (7, near(1), "saturated"),
        "unit/nobody/power_mw": (1, None, "unknown"),
    }
    result = outcomes(controller.command({STATION: 70, INJECT: math.nan, "unit/steam/power_mw": 1}))
    assert result[STATION] == (70, 70, "ok")
    assert result[INJECT] == (None, 0, "not_finite")
    assert result["unit/steam/power_mw"][2] == "balancing"
    assert outcomes(controller.command({"compressor/booster/ratio": -5, "unit/ccgt/vm_pu": 1.01})) == {
        "compressor/booster/ratio": (-5, near(1.25, abs=0.05), "network"),  # idle, and the line pack holds it up
        "unit/ccgt/vm_pu": (1.01, near(1.01), "ok"),
    }
    assert outcomes(controller.command({"unit/peaker/power_mw": 50, "source/field/flow_kg_s": 20})) == {
        "unit/peaker/power_mw": (50, 0, "tripped"),
        "source/field/flow_kg_s": (20, near(28), "stuck"),
    }
    summary, _ = done.result()
    assert summary["controller"]["fallback_steps_by_reason"] == {"not_finite": 1}
    assert summary["controller"]["adjusted_setpoints_by_reason"]["saturated"] == 1


def test_commands_for_another_step_or_run_are_answered_and_change_nothing(serve, wire, pipeline):
    address, done = serve(load_case(pipeline), 2)
    controller, stranger = wire(address).join(), wire(address)
    controller.command({SUPPLY: 51})
    for sender, run_id, step, reason in [
        (controller, controller.run, 1, "old_step"),
        (controller, controller.run, 3, "future_step"),
        (controller, "yesterday", 2, "old_run"),
        (stranger, controller.run, 2, "not_joined"),
    ]:
        sender.send("command", run=run_id, step=step, setpoints={SUPPLY: 70})
        result = sender.next("result")
        assert (result["accepted"], result["reason"], outcomes(result)) == (False, reason, {SUPPLY: (70, None, reason)})
    controller.send("command", run=controller.run, step=2, setpoints={})
    summary, frame = done.result()
    assert frame["source/supply/commanded_pressure_bar"] == 50
    assert (summary["fallback_steps"], sum(summary["controller"]["refused_messages_by_reason"].values())) == (0, 4)


@pytest.mark.parametrize("value", [None, "50", True, [50], math.inf, 1e300, 10**400])
def test_only_finite_numbers_reach_a_device(value, serve, wire, pipeline):
    address, done = serve(load_case(pipeline), 1)
    assert outcomes(wire(address).join().command({SUPPLY: value})) == {
        SUPPLY: (None, pytest.approx(50, abs=0.01), "not_finite")
    }
    assert done.result()[0]["fallback_steps"] == 1


@pytest.mark.parametrize(("fallback", "commanded_bar"), [("affine", 50), ("hold", 55)])
def test_a_step_without_an_answer_follows_the_fallback(fallback, commanded_bar, serve, wire, pipeline):
    address, done = serve(load_case(pipeline), 3, fallback=fallback)
    controller = wire(address).join()
    controller.command({SUPPLY: 55})
    controller.command({SUPPLY: math.nan})
    controller.next("observation")
    controller.socket.send(b"?")
    summary, frame = done.result()
    assert frame["source/supply/commanded_pressure_bar"] == commanded_bar
    assert summary["controller"]["fallback_steps_by_reason"] == {"not_finite": 1, "malformed": 1}


def test_three_missed_deadlines_are_logged_and_the_controller_carries_on(serve, wire, pipeline, caplog):
    address, done = serve(load_case(pipeline), 5, deadline_ms=700)
    controller = wire(address).join()
    assert [controller.next("observation")["step"] for _ in range(3)] == [1, 2, 3]
    assert [controller.command({SUPPLY: 51})["accepted"] for _ in range(2)] == [True, True]
    assert done.result()[0]["controller"]["fallback_steps_by_reason"] == {"late": 3}
    assert "Step 1: the controller missed its deadline (late); falling back to the plan" in caplog.text


def test_a_second_controller_takes_over_within_the_step(serve, wire, pipeline):
    address, done = serve(load_case(pipeline), 1)
    first = wire(address).join()
    first.next("observation")
    assert wire(address).join().command({SUPPLY: 52})["accepted"]
    assert first.next("refused")["reason"] == "replaced"
    assert done.result()[0]["controller"]["joins"] == 2


def test_a_paced_run_does_not_wait_for_an_absent_controller(serve, pipeline):
    """With an hour for each answer, waiting even once would outlast the test."""
    _, done = serve(load_case(pipeline), 10, Pacer(60_000, 60), wait_s=0, deadline_ms=3_600_000)
    assert done.result(timeout=60)[0]["controller"]["fallback_steps_by_reason"] == {"absent": 10}


def test_the_python_client_follows_a_paced_run(serve, pipeline):
    address, done = serve(load_case(pipeline), 3, Pacer(6000, 60))
    with ControllerClient(address) as client:
        seen_bar = []
        for seen in client:
            seen_bar.append(seen.frame["node/entry/pressure_bar"])
            client.command({SUPPLY: seen.setpoints[SUPPLY] + seen.step})
    assert seen_bar == pytest.approx([50, 51, 52], abs=0.01)
    assert client.description["paced"]
    assert client.result["setpoints"][SUPPLY]["reason"] == "ok"
    assert client.summary["steps"] == done.result()[0]["steps"] == 3


def test_a_python_client_that_stalls_is_not_given_stale_steps(serve, pipeline):
    address, done = serve(load_case(pipeline), 4, deadline_ms=500)
    with ControllerClient(address) as client:
        steps = iter(client)
        assert next(steps).step == 1
        done.result()
        assert [seen.step for seen in steps] in ([], [4])  # the end may still be on its way
    assert client.summary["steps"] == 4


def test_a_link_serves_one_run_after_another(pipeline):
    with ControllerLink("tcp://127.0.0.1:0", wait_s=0, deadline_ms=0.01) as link:
        counts = [run(load_case(pipeline), controller=link)["controller"] for _ in range(2)]
    assert [count["fallback_steps_by_reason"] for count in counts] == [{"absent": 120}] * 2


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        (["--controller", "tcp://*:0"], "--keys"),
        (["--controller", "udp://127.0.0.1:0"], "expected tcp://HOST:PORT"),
        (["--controller", "tcp://127.0.0.1:0", "--deadline-ms", "nan"], "above 0"),
        (["--controller", "tcp://127.0.0.1:0", "--controller-wait", "-1"], "from 0"),
        (["--controller", "tcp://127.0.0.1:0", "--fallback", "hol"], "hold"),
        (["--controller", "tcp://127.0.0.1:0", "--keys", "nowhere"], "hcng-sim keys"),
        (["--deadline-ms", "5"], "need --controller"),
    ],
)
def test_bad_options_are_explained_before_planning(options, advice, cli, starved):
    done = cli("run", starved, *options)
    assert done.status == 2
    assert advice in done.err


def test_a_busy_port_is_explained(cli, starved):
    with ControllerLink("tcp://127.0.0.1:0") as link:
        done = cli("run", starved, "--controller", link.address)
    assert done.status == 2
    assert "give a free port" in done.err
