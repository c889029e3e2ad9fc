"""Who may see and do what, and how bad input is refused."""

import json
import socket

import pytest

from sim.console.commands import INSTRUCTOR, RIGHTS, TRAINEE

STEP, FIELD, TOWN = json.dumps({"do": "step"}), "source/field/flow_kg_s", "node/town/pressure_bar"
SCRIPT = """
[[events]]
kind = "leak"
target = "node/town"
start_s = 3600
flow_kg_s = 7
"""


def test_a_command_needs_the_right_token_origin_and_host(console):
    instructor, trainee = console()
    own = f"localhost:{instructor.port}"
    for headers, status in [
        ({"Authorization": None}, 401),
        ({"Authorization": "Bearer "}, 401),
        ({"Authorization": "Bearer é" + instructor.token}, 401),
        ({"Authorization": f"Bearer {trainee.token}"}, 403),
        ({"Origin": "http://elsewhere.invalid"}, 403),
        ({"Origin": "null"}, 403),
        ({"Origin": f"http://127.0.0.1:{instructor.port + 1}"}, 403),
        ({"Host": "elsewhere.invalid", "Origin": "http://elsewhere.invalid"}, 403),
        ({"Host": "127.0.0.1.elsewhere.invalid"}, 403),
    ]:
        found, body = instructor.request(f"/api/command?token={instructor.token}", STEP, **headers)
        assert (found, [*json.loads(body)]) == (status, ["error"]), headers
    assert instructor.get("state")["step"] == 0
    assert instructor.request("/api/command", STEP, Host=own, Origin=f"http://{own}")[0] == 200
    for path in ("/api/about", "/api/state", f"/api/trend?channel={TOWN}", "/debrief.html", "/report.html"):
        assert instructor.request(path, Authorization=None)[0] == 401
    for command in RIGHTS[INSTRUCTOR].keys() - RIGHTS[TRAINEE].keys():
        assert "instructor" in trainee.refused(command, 403)


def test_only_the_pages_own_files_are_served(console):
    instructor, _ = console()
    assert b"{" in instructor.request("/console.css", Authorization=None)[1]
    for path in ("/layout.py", "/..%2Falarms.py", "/../report/page.py", "/run-case.toml", "/journal.jsonl"):
        assert instructor.request(path)[0] == 404


def test_a_trainee_cannot_tell_a_scripted_session_from_a_plain_one(console, servers):
    def seen(script):
        instructor, trainee = console(script, overwrite=True)
        instructor.do("step", steps=10)
        if script:
            instructor.do("inject", event={"kind": "supply_loss", "target": "source/field", "start_s": 1800})
            instructor.do("save", name="before the leak")
            assert [event["kind"] for event in instructor.get("state")["events"]] == ["supply_loss", "leak"]
            assert instructor.value("leak/town/flow_kg_s") == 0
        trends = (f"/api/trend?channel={name}&to_s=7200" for name in (TOWN, "leak/town/flow_kg_s", "leak/town/flow"))
        paths = ["/api/about", "/api/state", "/api/state?step=5", "/api/state?step=70", *trends]
        answers = [trainee.request(path) for path in (*paths, "/debrief.html", "/report.html")]
        servers.close()
        return answers

    assert seen(SCRIPT) == seen("")


def test_after_the_finish_a_trainee_learns_only_what_had_begun(console):
    instructor, trainee = console(SCRIPT)
    instructor.do("inject", event={"kind": "stuck_sensor", "target": TOWN, "value": 44})
    instructor.do("step", steps=2)
    assert trainee.value(TOWN) == trainee.get("state")["alarms"][0]["value"] == 44
    assert instructor.value(TOWN) > 49
    assert trainee.get("state")["events"] == []
    instructor.finish()
    assert [event["kind"] for event in trainee.get("state")["events"]] == ["stuck_sensor"]
    assert trainee.request("/report.html")[0] == 403


def test_bad_requests_are_refused_with_a_remedy_and_change_nothing(console):
    instructor, _ = console()
    before = instructor.do("step")
    leak = {"kind": "leak", "target": "node/town", "flow_kg_s": 1}
    for do, rest, expected in [
        ("overide", {}, "did you mean 'override'"),
        ("override", {"name": "source/feld/flow_kg_s", "value": 1}, f"did you mean '{FIELD}'"),
        *(("override", {"name": FIELD, "value": bad}, "value") for bad in (float("nan"), "3", True, 10**400, None)),
        ("release", {"name": "\ud800"}, "name"),
        ("step", {"steps": 0}, "steps"),
        ("step", {"stepz": 1}, "did you mean"),
        ("speed", {"speed": 0}, "speed"),
        ("save", {"name": "start"}, "another name"),
        ("rewind", {"name": "strat"}, "did you mean 'start'"),
        ("inject", {"event": leak | {"target": "node/twon"}}, "did you mean 'node/town'"),
        ("inject", {"event": leak | {"start_s": 0}}, "from now (60)"),
        ("inject", {"event": leak | {"start_s": "soon", "duration_s": 5}}, "start_s"),
        ("inject", {"event": leak | {"duration_s": -1}}, "duration_s"),
        ("inject", {"event": leak | {"factor": 2}}, "means nothing"),
        ("inject", {"event": {"kind": []}}, "kind"),
    ]:
        assert expected in instructor.refused(do, **rest)
    for body in ("", "[]", "{", "[" * 9000, b"\xff"):
        assert instructor.request("/api/command", body)[0] == 400
    assert instructor.request("/api/command", " " * 17000)[0] == 413
    assert instructor.request("/api/command", iter([b" " * 17000]))[0] == 413  # chunked, so of unknown length
    for query in ("state?step=-1", "state?step=nan", "state?step=inf", "trend", f"trend?channel={TOWN}&points=0"):
        assert instructor.request(f"/api/{query}")[0] == 400
    assert instructor.get("trend", channel=TOWN, from_s=1e300)["time_s"] == []
    assert instructor.get("state") == before


def test_names_arrive_as_they_were_written(console):
    _, trainee = console()
    assert {'<b>"x"<b>', "=1+1"} <= {channel["element"] for channel in trainee.get("about")["channels"]}
    assert trainee.get("trend", channel="pipe/=1+1/hvf")["series"][0]["values"] == [0]


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ([], "give a case"),
        (["demo", "--speed", "0"], "--speed is 0"),
        (["demo", "--host", "0.0.0.0"], "--insecure"),
        (["demo", "--controller", "non"], "did you mean 'none'"),
        (["--exercise", "nothing"], "no bundled exercise"),
        (["--exercise", "nothing", "--seed", "0"], "--seed does not apply"),
    ],
)
def test_the_command_refuses_bad_options(cli, arguments, expected):
    outcome = cli("serve", *arguments, "--port", 0)
    assert (outcome.status, expected in outcome.err) == (2, True), outcome.err


def test_a_port_that_is_taken_is_refused_before_planning(cli):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        outcome = cli("serve", "demo", "--port", taken.getsockname()[1])
    assert (outcome.status, "give a free port" in outcome.err) == (2, True)
