"""A live session, driven over real sockets."""

import json
import signal
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from dispatch.plan import load_plan
from hcng_base.errors import InputError
from monitoring.records.recording import Recording
from scenarios.loading import load_case
from scenarios.schema.script import Event
from sim.console.review import Review
from sim.engine.simulation import Simulation
from sim.runs.replaying import replay
from sim.runs.resuming import resume
from sim.training import find_exercise

SUPPLY, FIELD, TOWN = "source/supply/pressure_bar", "source/field/flow_kg_s", "node/town/pressure_bar"
LEAK = {"kind": "leak", "target": "node/town", "flow_kg_s": 10}
STUCK = {"kind": "stuck_actuator", "target": FIELD}
EXERCISE = """
format = 1
title = "A surge"
briefing = "Keep the town supplied."
goals = ["Hold 45 bar"]
lesson = "Raise the supply."
case = "valley.toml"
start_s = 600
end_s = 4200
events = [{ kind = "load_surge", target = "load/demand", start_s = 1200, factor = 3.5 }]
solution = [{ setpoint = "source/supply/pressure_bar", start_s = 1260, value = 58 }]
"""


def test_an_override_acts_is_reported_and_can_be_released(console):
    instructor, trainee = console()
    assert trainee.do("override", name=FIELD, value=9)["overrides"][0]["reason"] == "pending"
    state = instructor.do("step")
    assert state["overrides"] == [{"name": FIELD, "asked": 9, "applied": pytest.approx(5), "reason": "saturated"}]
    assert trainee.do("release", name=FIELD)["overrides"] == []
    state = instructor.do("step", steps=59)
    assert trainee.value(FIELD) == pytest.approx(2)
    assert [(entry["time_s"], entry["do"]) for entry in state["log"]] == [(0, "override"), (60, "release")]


def test_an_alarm_warns_then_violates_and_every_browser_sees_it_acknowledged(console):
    instructor, trainee = console()
    levels = []
    for bar in (46, 44):
        trainee.do("override", name=SUPPLY, value=bar)
        (alarm,) = instructor.do("step", steps=20)["alarms"]
        levels.append((alarm["channel"], alarm["level"], alarm["priority"], alarm["acknowledged"]))
        trainee.do("acknowledge", id=alarm["id"])
        assert instructor.get("state")["alarms"][0]["acknowledged"]
    assert levels == [(TOWN, "warning", 3, False), (TOWN, "violation", 1, False)]
    assert trainee.get("state", step=20)["alarms"][0]["level"] == "warning"


def test_a_session_with_injections_and_a_rewind_replays_bit_for_bit(console, folder):
    instructor, trainee = console()
    instructor.do("step", steps=5)
    instructor.do("inject", event=STUCK | {"duration_s": 1200})
    trainee.do("override", name=FIELD, value=4)
    assert instructor.do("step", steps=5)["overrides"][0]["reason"] == "stuck"
    instructor.do("inject", event=LEAK | {"start_s": 900})
    saved = instructor.do("save", name="before")
    undisturbed = instructor.do("step", steps=20)["values"]
    instructor.do("rewind", name="before")
    instructor.do("inject", event={"kind": "supply_loss", "target": "source/field"})
    trainee.do("override", name=SUPPLY, value=40)
    instructor.do("step", steps=30)
    instructor.do("save", name="later")

    assert instructor.do("rewind", name="before") == saved | {"take": 2, "version": instructor.get("state")["version"]}
    assert instructor.do("step", steps=20)["values"] == undisturbed
    summary = instructor.finish()["result"]["summary"]
    assert (summary["steps"], summary["violation_rate"]) == (30, 0)
    assert Recording.open(folder).frames[-1].tolist() == undisturbed
    assert replay(folder)["identical"]


def test_rewinding_to_the_start_undoes_an_injection_even_after_the_finish(console, folder, valley):
    instructor, _ = console()
    instructor.do("inject", event=LEAK)
    instructor.do("step", steps=500)
    instructor.until(lambda state: state["status"] == "finished")
    assert "has finished" in instructor.refused("start")
    assert instructor.do("rewind", name="start")["result"] is None
    plain = Simulation(load_case(valley()))
    assert instructor.do("step")["values"] == plain.step().vector.tolist()


def test_a_stopped_session_resumes_with_its_injected_event(console, servers, folder, valley):
    instructor, _ = console()
    instructor.do("step", steps=3)
    instructor.do("inject", event=STUCK)
    instructor.do("step", steps=3)
    servers.close()
    assert resume(folder)["complete"]
    scripted = Simulation(load_case(valley(f'[[events]]\nkind = "stuck_actuator"\ntarget = "{FIELD}"\nstart_s = 180')))
    frames = [scripted.frame.vector, *(scripted.step().vector for _ in range(120))]
    np.testing.assert_array_equal(Recording.open(folder).frames, frames)


def test_a_snapshot_carries_injected_events_to_another_simulation(valley):
    first, second = (Simulation(load_case(valley())) for _ in range(2))
    with pytest.raises(InputError, match="did you mean 'node/town'"):
        first.step(events=[Event(**LEAK | {"target": "node/twon"}, start_s=0)])
    first.step(events=[Event(**LEAK, start_s=60), Event(**STUCK, start_s=0)])
    second.restore(first.snapshot())
    assert second.step().vector.tobytes() == first.step().vector.tobytes()
    assert second.frame[FIELD] == pytest.approx(1)


def test_the_session_runs_on_past_clients_that_stall(console, servers):
    instructor, trainee = console(speed=0.01)
    head = f"HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer {trainee.token}\r\n"
    unread = f"GET /console.css {head}\r\n" * 500  # more than the sockets' buffers hold
    for request in (unread, f"POST /api/command {head}Content-Length: 99\r\n\r\n{{", "GET /"):
        servers.enter_context(socket.create_connection((trainee.host, trainee.port))).sendall(request.encode())
    assert (state := instructor.do("start"))["status"] == "running"
    assert trainee.request(f"/api/state?after={trainee.get('state')['version']}") == (204, b"")
    assert instructor.do("pause")["step"] == state["step"] == 0
    instructor.do("start")
    instructor.do("speed", speed=1e5)
    assert trainee.until(lambda state: state["status"] == "finished")["result"]["summary"]["complete"]


def test_a_thinned_trend_keeps_its_peak(console):
    instructor, trainee = console()
    instructor.do(
        "inject", event={"kind": "load_surge", "target": "load/*", "factor": 2, "start_s": 1980, "end_s": 2040}
    )
    instructor.do("step", steps=100)
    trend = trainee.get("trend", channel=["load/demand/power_mw", TOWN, "system/reserves/response_mw"], points=10)
    demand, town, reserves = trend["series"]
    assert len(trend["time_s"]) == len(demand["values"]) == 10
    assert max(demand["values"]) == pytest.approx(2000)
    assert (town["lower"], town["upper"], town["plan"], reserves["values"]) == ([45] * 10, None, None, [0] * 10)
    assert trainee.get("trend", channel=TOWN, from_s=90, to_s=200)["time_s"] == [120, 180]


def test_a_recorded_run_shows_any_step_and_takes_no_command(console, show, folder):
    instructor, trainee = console()
    trainee.do("override", name=SUPPLY, value=44)
    then = instructor.do("step", steps=20)
    trainee.do("release")
    instructor.do("step", steps=20)
    with pytest.raises(InputError, match="still going"):
        Review(folder)
    summary = instructor.finish()["result"]["summary"]

    viewer, _ = show(Review(folder))
    assert (viewer.get("about")["mode"], viewer.get("about")["last_step"]) == ("recording", 40)
    shown = viewer.get("state", step=20)
    assert (shown["values"], shown["alarms"][0]["level"]) == (then["values"], "violation")
    assert shown["overrides"][0]["applied"] == pytest.approx(44)
    assert viewer.get("state")["violation_rate"] == summary["violation_rate"] > 0
    assert "recorded run" in viewer.refused("start")
    assert viewer.request(f"/report.html?token={viewer.token}", Authorization=None)[0] == 200


def test_a_folder_that_cannot_be_written_fails_the_session_and_says_why(console, folder):
    instructor, _ = console()
    (folder / "frames.parquet").mkdir()
    instructor.do("finish")
    assert str(folder) in instructor.until(lambda state: state["status"] == "failed")["failure"]
    assert instructor.do("rewind", name="start")["status"] == "paused"


def test_an_exercise_is_briefed_played_to_its_end_and_scored(console, valley, folder):
    (path := valley().with_name("surge.toml")).write_text(EXERCISE)
    exercise = find_exercise(path)
    instructor, trainee = console(case=exercise.case, plan=exercise.plan(), exercise=exercise)
    assert trainee.get("about")["exercise"]["goals"] == ["Hold 45 bar"]
    assert (trainee.get("state")["time_s"], trainee.request("/debrief.html")[0]) == (600, 404)
    instructor.do("step", steps=11)
    trainee.do("override", name=SUPPLY, value=58)
    state = instructor.finish()
    assert state["time_s"] == 4200
    assert state["result"]["debrief"]["score"] > 0
    assert trainee.get("state")["pages"] == ["debrief.html"]
    assert trainee.request(f"/debrief.html?token={trainee.token}", Authorization=None)[0] == 200
    assert replay(folder)["identical"]


@pytest.mark.slow
def test_the_command_serves_a_plan_with_its_trends_and_stops_on_ctrl_c(plan_file, client, folder):
    arguments = ["serve", "demo", "--plan", plan_file("demo"), "--port", "0", "--json", "-o", folder]
    program = [sys.executable, Path(__file__).parents[3] / "run_sim.py", *arguments]
    with subprocess.Popen(program, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as server:
        try:
            instructor = client(json.loads(server.stdout.readline())["instructor"])
            instructor.do("step", steps=700)
            instructor.do("save", name="noon")
            for target in ("compressor/booster", "unit/peaker"):
                instructor.do("rewind", name="noon")
                instructor.do("inject", event={"kind": "trip", "target": target})
                instructor.do("override", name="unit/peaker/power_mw", value=100)
                state = instructor.do("step", steps=20)
            names = ["node/village/hvf", "system/renewables/error_mw", "system/run/violation_rate"]
            hvf, error, rate = instructor.get("trend", channel=names, from_s=43200)["series"]
        finally:
            server.send_signal(signal.SIGINT)
            errors = server.communicate(timeout=120)[1]
    plan = load_plan(plan_file("demo"))
    assert (server.returncode, "Traceback" in errors, state["overrides"][0]["reason"]) == (130, False, "tripped")
    assert hvf["plan"]["values"] == plan.expected["node/village/hvf"].tolist()
    assert [*error["lower"], *error["upper"]] == pytest.approx([plan.band.low_mw[12], plan.band.high_mw[12]])
    assert (rate["values"], rate["upper"]) == ([state["violation_rate"]], [0.05])
    assert replay(folder)["identical"]
