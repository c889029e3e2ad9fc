"""Looking ahead over ZeroMQ, against `Observation.ahead` in Python."""

import copy
import json
import time
from concurrent.futures import ThreadPoolExecutor
from math import inf, nan

import numpy as np
import pytest

from hcng_sim import ControllerClient, ControllerLink, Simulation, load_case, load_plan
from sim.links import zeromq_wire
from sim.runs.loop import Loop

LATER_EVENTS = """
format = 1
events = [
    { kind = "trip", target = "unit/peaker", start_s = 3600 },
    { kind = "cloud_front", start_s = 39600, fraction = 0.6 },
    { kind = "load_surge", target = "load/*", start_s = 7200, factor = 1.3 },
    { kind = "supply_loss", target = "source/field", start_s = 7200 },
    { kind = "stuck_actuator", target = "source/field/flow_kg_s", start_s = 600 },
    { kind = "stuck_sensor", target = "node/*/hvf", start_s = 600 },
]
"""


def assert_same(found, expected):
    assert found._fields == expected._fields
    np.testing.assert_array_equal(found[:4], expected[:4], strict=True)
    for named, rows in zip(found[4:], expected[4:], strict=True):
        assert list(named) == list(rows)
        np.testing.assert_array_equal(list(named.values()), list(rows.values()), strict=True)


def two_steps_against_python(case, plan, days):
    alone = Simulation(case, plan, days=days)
    with ThreadPoolExecutor(1) as pool, ControllerLink("tcp://127.0.0.1:0", deadline_ms=60_000, wait_s=60) as link:
        done = pool.submit(Loop(Simulation(case, plan, days=days), controller=link).run, until_step=2)
        with ControllerClient(link.address) as client:
            for seen in client:
                for span in [(), (0,), (30, 900), (0.5, 7.5), (inf, 600)]:
                    assert_same(seen.ahead(*span), alone.observe().ahead(*span))
                client.command({})
                alone.step()
        assert done.result()["fallback_steps"] == 0


def test_a_client_gets_what_python_does(pipeline):
    two_steps_against_python(load_case(pipeline), None, days=2)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "planned"), [("demo", True), ("belgium118", False)])
def test_so_it_does_for_a_month_of_a_whole_system(name, planned, plan_file):
    two_steps_against_python(load_case(name), load_plan(plan_file(name)) if planned else None, days=30)


@pytest.mark.slow
def test_the_wire_tells_nothing_of_the_weather_or_the_events_to_come(plan_file, wire, tmp_path):
    """The sites are dark at first, so the runs agree until the events begin."""
    plan = load_plan(plan_file("demo"))
    (events := tmp_path / "events.toml").write_text(LATER_EVENTS)

    def heard(case, seed):
        simulation = Simulation(case, plan, seed=seed, days=2)
        messages = []
        with ThreadPoolExecutor(1) as pool, ControllerLink("tcp://127.0.0.1:0", deadline_ms=60_000, wait_s=60) as link:
            pool.submit(Loop(simulation, controller=link).run, until_step=3)
            controller = wire(link.address)
            controller.send("hello")
            while (head := json.loads((parts := controller.socket.recv_multipart())[0]))["type"] != "end":
                messages.append([part.replace(head["run"].encode(), b"") for part in parts])
                if head["type"] == "observation":
                    controller.send("ahead", run=head["run"], step=head["step"], hours=48)
                    controller.send(
                        "command", run=head["run"], step=head["step"], setpoints={"unit/peaker/power_mw": 9}
                    )
        while simulation.frame.step < 720:
            simulation.step()
        return messages, simulation.frame["system/renewables/error_mw"]

    calm, calm_noon_mw = heard(load_case("demo"), seed=1)
    stormy, stormy_noon_mw = heard(load_case("demo", events=events), seed=2)
    assert [json.loads(parts[0])["type"] for parts in calm] == ["description", *3 * ["observation", "ahead", "result"]]
    assert calm == stormy
    assert calm_noon_mw != stormy_noon_mw


def test_a_bad_request_is_explained_and_costs_no_step(serve, pipeline, monkeypatch):
    monkeypatch.setattr(zeromq_wire, "_MOST_AHEAD_VALUES", 1000)
    address, done = serve(load_case(pipeline), 1)
    with ControllerClient(address) as client:
        for seen in client:
            for span, advice in [((-1,), "from 0 up"), ((nan,), "a number"), ((1, 0), "from 1 up"), ((1, 1), "fewer")]:
                with pytest.raises(ValueError, match=advice):
                    seen.ahead(*span)
            assert copy.deepcopy(seen) == seen
            client.command({})
        with pytest.raises(ConnectionError, match="the run ended"):
            seen.ahead()
    assert done.result()[0]["fallback_steps"] == 0


def test_requests_by_hand_that_fit_no_step_are_refused(serve, wire, pipeline):
    address, done = serve(load_case(pipeline), 1)
    controller = wire(address).join()
    for fault in ({"run": "yesterday"}, {"step": 2}, {"step": 0}, {"hours": "4"}, {"every_s": 10**400}):
        controller.send("ahead", **{"run": controller.run, "step": 1, "id": 7} | fault)
        refused = controller.next("refused")
        assert (refused["reason"], refused["id"]) == ("ahead", 7)
    controller.send("command", run=controller.run, step=1, setpoints={})
    assert done.result()[0]["fallback_steps"] == 0


@pytest.mark.slow
def test_the_time_that_the_simulator_takes_does_not_count_against_the_deadline(serve, pipeline, monkeypatch):
    answer = zeromq_wire.ahead_parts
    monkeypatch.setattr(zeromq_wire, "ahead_parts", lambda *request: time.sleep(1.5) or answer(*request))
    address, done = serve(load_case(pipeline), 1, deadline_ms=1000)
    with ControllerClient(address) as client:
        for seen in client:
            seen.ahead()
            client.command({})
    assert done.result()[0]["fallback_steps"] == 0
