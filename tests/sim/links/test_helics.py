"""The HELICS link, against a real broker on loopback and federates in other processes."""

import json
import os
import runpy
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest

import hcng_sim
from hcng_sim import HelicsLink, InputError, Observer, Recording, Simulation, load_case, load_plan
from sim.runs.loop import Loop

helics = pytest.importorskip("helics")
ROOT = Path(__file__).parents[3]
EXAMPLES = ROOT / "examples"
PEER = Path(__file__).with_name("helics_peer.py")
BROKER = Path(helics.__file__).parent / "install/bin/helics_broker"  # not its wrapper, so that a kill reaches it
PATIENCE_S = 30
PRESSURE, DEMAND, INJECTION = "source/supply/pressure_bar", "load/demand/power_mw", "station/electrolyser/inject_kg_s"
COMMANDED = "source/supply/commanded_pressure_bar"
slow = pytest.mark.slow


def free_ports(count):
    """The first of so many free ports in a row."""
    while True:
        with ExitStack() as stack:
            sockets = [stack.enter_context(socket.socket()) for _ in range(count)]
            sockets[0].bind(("127.0.0.1", 0))
            first = sockets[0].getsockname()[1]
            try:
                for offset in range(1, count):
                    sockets[offset].bind(("127.0.0.1", first + offset))
            except (OSError, OverflowError):
                continue
            return first


class Federation:
    """Starts a broker and peers, and writes the files that lead to them."""

    def __init__(self, folder, stack):
        self.folder, self.stack = folder, stack
        self.port = free_ports(8)

    def spawn(self, *command, **options):
        process = subprocess.Popen(list(map(str, command)), text=True, **options)
        self.stack.enter_context(process)
        self.stack.callback(process.kill)
        return process

    def broker(self, federates=2, core="zmq"):
        ports = f"--port={self.port}", f"--portstart={self.port + 2}"
        return self.spawn(BROKER, f"--federates={federates}", f"--coretype={core}", "--loglevel=none", *ports)

    def file(self, options):
        where = {"core_type": "zmq", "broker_address": "tcp://127.0.0.1"}
        path = self.folder / f"{options.get('name', 'hcng')}.json"
        path.write_text(json.dumps(where | options | {"broker_port": self.port}))
        return path

    def simulator(self, **options):
        """By default it takes the pressure from the peer."""
        usual = {"publications": [{"key": "done"}], "subscriptions": [{"key": "p", "info": PRESSURE}]}
        return self.file(usual | options)

    def peer(self, script, publishes=None, reads=None, **options):
        """`publishes` and `reads` give each key's unit."""
        publishes = {"p": "bar"} if publishes is None else publishes
        reads = {"hcng/done": ""} if reads is None else reads
        config = {
            "name": "peer",
            "period": 60,
            "log_level": "none",
            "publications": [
                {"key": k, "unit": unit, "global": True, "type": "double"} for k, unit in publishes.items()
            ],
            "subscriptions": [{"key": key, "unit": unit} for key, unit in reads.items()],
        }
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        return self.spawn(sys.executable, PEER, self.file(config | options), json.dumps(script), **pipes)


@pytest.fixture
def federation(tmp_path):
    with ExitStack() as stack:
        yield Federation(tmp_path, stack)


@pytest.fixture
def case(pipeline):
    return load_case(pipeline)


class Watcher(Observer):
    """Keeps the frames, and acts after the steps that it is given."""

    def __init__(self, actions=None):
        self.actions, self.frames = actions or {}, []

    def observe(self, frame):
        self.frames.append(frame)
        self.actions.get(frame.step, lambda: None)()

    def column(self, name):
        return [frame[name] for frame in self.frames[1:]]

    @property
    def bits(self):
        return [frame.vector.tobytes() for frame in self.frames]


def steps(simulation, controller, count, actions=None):
    watcher = Watcher(actions)
    return Loop(simulation, controller=controller, observers=[watcher]).run(until_step=count), watcher


def reasons(summary):
    by_reason = summary["controller"]["fallback_steps_by_reason"]
    assert sum(by_reason.values()) == summary["fallback_steps"]
    return by_reason


def report_of(peer):
    return json.loads(peer.communicate(timeout=PATIENCE_S)[0].splitlines()[-1])


def trim_in_python(period_s):
    """The example's law, asked at each multiple of the period. Its last answer stands."""
    trim, held = runpy.run_path(EXAMPLES / "helics_controller.py")["Trim"](), {}

    def controller(seen):
        for time_s in range(seen.frame.time_s, seen.time_s):
            if time_s % period_s == 0:
                readings = seen.frame["node/town/hvf"], seen.frame[INJECTION], seen.setpoints[INJECTION]
                held[INJECTION] = trim.injection_kg_s(*readings)
        return held

    return controller


@pytest.mark.parametrize(
    ("period_s", "own_period_s", "more"),
    [
        (60, 60, {}),
        pytest.param(300, 60, {}, marks=slow),
        pytest.param(90, 60, {"core_type": "tcp"}, marks=slow),
        pytest.param(20, 1, {}, marks=slow),
        pytest.param(300, "5 min", {"wait_for_current_time_update": True}, marks=slow),
    ],
)
def test_the_example_gives_the_frames_of_the_same_controller_in_python(
    federation, plan_file, period_s, own_period_s, more
):
    demo, plan = load_case("demo"), load_plan(plan_file("demo"))
    simulator, controller = (
        json.loads((EXAMPLES / f"helics_{name}.json").read_text()) for name in ("simulator", "controller")
    )
    core = more.get("core_type", "zmq")
    broker = federation.broker(core=core)
    config = federation.file(controller | {"period": period_s} | more)
    peer = federation.spawn(sys.executable, EXAMPLES / "helics_controller.py", config)
    link = HelicsLink(federation.file(simulator | {"period": own_period_s, "core_type": core}))
    count = 1440 if period_s == 300 else 660
    summary, linked = steps(Simulation(demo, plan, seed=3), link, count)
    assert summary["controller"] == {"fallback_steps_by_reason": {}, "never_set": [], "error": None}
    assert linked.bits == steps(Simulation(demo, plan, seed=3), trim_in_python(period_s), count)[1].bits
    assert linked.bits != steps(Simulation(demo, plan, seed=3), None, count)[1].bits
    assert (peer.wait(PATIENCE_S), broker.wait(PATIENCE_S)) == (0, 0)


@slow
def test_units_are_converted_both_ways_and_unusable_values_follow_the_case(federation, case, caplog):
    federation.broker()
    script = {60: {"p": 4800}, 180: {"p": "nan"}, 240: {"p": 4900}, 300: {"p": -1e49}, 360: {"p": "-inf"}}
    reads = {"town": "kPa", "hcng/time_s": "min", "hcng/step": "", f"hcng/planned/{PRESSURE}": "", "hcng/done": ""}
    peer = federation.peer(script, {"p": "kPa"}, reads)
    town = {"key": "town", "global": True, "tags": [{"name": "channel", "value": "node/town/pressure_bar"}]}
    keys = ["time_s", "step", f"planned/{PRESSURE}", "done"]
    config = federation.simulator(
        publications=[town, *({"key": key} for key in keys)],
        subscriptions=[],
        inputs=[{"key": PRESSURE, "targets": ["p"], "info": "from the dispatcher"}],
    )
    summary, watcher = steps(Simulation(case), HelicsLink(config), 7)
    assert watcher.column(COMMANDED) == pytest.approx([50, 48, 48, 50, 49, 50, 50], rel=1e-12)
    assert reasons(summary) == {"silent": 1, "not_finite": 2}
    assert "Step 4: an input is not a finite number" in caplog.text
    report = report_of(peer)
    assert report["units"]["town"] == "bar"
    for frame in watcher.frames[:-1]:
        expected = [100 * frame["node/town/pressure_bar"], frame.step + 1, frame.step + 1, 50, 0]
        assert list(report["read"][str(frame.time_s)].values()) == pytest.approx(expected, rel=1e-12)


@slow
def test_a_peer_reads_what_the_sensors_give_up_to_the_last_frame(federation, pipeline):
    name = "node/town/pressure_bar"
    pipeline.write_text(f'{pipeline.read_text()}\n[[sensors]]\ntarget = "{name}"\nnoise_sigma = 0.5\n')
    federation.broker()
    peer = federation.peer({}, {}, {f"hcng/{name}": "", "hcng/done": ""})
    config = federation.simulator(publications=[{"key": name}, {"key": "done"}], subscriptions=[])
    summary, watcher = steps(Simulation(load_case(pipeline)), HelicsLink(config), 120)
    read = [values[f"hcng/{name}"] for values in report_of(peer)["read"].values()]
    by_hand = Simulation(load_case(pipeline))
    assert read[1:] == [by_hand.step() and by_hand.measured[name] for _ in range(120)] != watcher.column(name)
    assert summary["fallback_steps"] == 0


@slow
def test_a_federate_is_guarded_as_the_same_controller_in_python_is(federation, cli, pipeline, case):
    federation.broker()
    federation.peer({60: {"p": 25}})
    summary = cli(
        "run", pipeline, "--controller", "none", "--helics", federation.simulator(), "--guard", "--json"
    ).summary
    in_python = hcng_sim.run(case, controller=lambda seen: {PRESSURE: 25} if seen.step > 1 else None, guard=True)
    assert summary["guard"]["changed_steps"]
    assert (summary["guard"], summary["cost"]) == (in_python["guard"], in_python["cost"])


@slow
def test_a_player_sets_conditions_which_stand_after_it_has_left(federation, case, tmp_path):
    federation.broker()
    federation.peer(
        {60: {f"weather/{DEMAND}": -1}, 120: {f"weather/{DEMAND}": 0.75}, 180: "leave"}, {f"weather/{DEMAND}": "GW"}, {}
    )
    config = federation.simulator(subscriptions=[{"key": f"weather/{DEMAND}"}])
    watcher = Watcher()
    summary = hcng_sim.run(case, out=tmp_path / "run", controller=HelicsLink(config), observers=[watcher])
    by_hand = Simulation(case)
    expected = [by_hand.step(conditions={DEMAND: 750.0} if step > 2 else None) for step in range(1, 121)]
    assert watcher.bits[1:] == [frame.vector.tobytes() for frame in expected]
    assert watcher.column(DEMAND)[1:3] == pytest.approx([1000, 750])
    assert reasons(summary) == {"out_of_range": 1}
    assert_replays(tmp_path / "run", tmp_path / "again")


@slow
def test_a_value_lapses_after_its_hold_and_when_its_controller_leaves(federation, case):
    federation.broker()
    federation.peer({0: {"p": 48}, 240: {"p": 49}, 300: "leave"})
    config = federation.simulator(subscriptions=[{"key": "p", "tags": {"channel": PRESSURE, "hold_s": "120"}}])
    summary, watcher = steps(Simulation(case), HelicsLink(config), 8)
    assert watcher.column(COMMANDED) == [48, 48, 50, 50, 49, 50, 50, 50]
    assert reasons(summary) == {"stale": 2, "absent": 3}


@slow
def test_a_target_that_nobody_publishes_is_named_and_counted(federation, case, caplog):
    federation.broker()
    federation.peer({0: {"pressure": 48}}, {"pressure": "bar"})
    config = federation.simulator(subscriptions=[{"key": "presure", "info": PRESSURE}])
    summary, _ = steps(Simulation(case), HelicsLink(config), 3)
    assert reasons(summary) == {"absent": 3}
    assert summary["controller"]["never_set"] == [PRESSURE]
    assert "did you mean 'pressure'?" in caplog.text


@slow
def test_a_slow_peer_falls_back_and_regains_control(federation, case):
    federation.broker()
    peer = federation.peer({0: {"p": 48}, 120: "wait"})
    link = HelicsLink(federation.simulator(), deadline_ms=1000)
    summary, watcher = steps(Simulation(case), link, 10, {4: lambda: print(file=peer.stdin, flush=True)})
    commanded = watcher.column(COMMANDED)
    assert (commanded[1:4], commanded[-1]) == ([48, 50, 50], 48)
    assert reasons(summary) == {"late": commanded.count(50)}


def assert_replays(folder, out):
    hcng_sim.replay(folder, out=out)
    assert np.array_equal(*(list(Recording.open(path).vectors()) for path in (folder, out)), equal_nan=True)


@slow
@pytest.mark.parametrize("victim", ["peer", "broker"])
def test_a_kill_loses_nothing(federation, case, tmp_path, victim):
    broker = federation.broker()
    federation.peer({0: {"p": 48}} | ({300: "die"} if victim == "peer" else {}))
    watcher = Watcher({5: lambda: (broker.kill(), broker.wait())} if victim == "broker" else {})
    link = HelicsLink(federation.simulator(), deadline_ms=1500, wait_s=5)
    summary = hcng_sim.run(case, out=tmp_path / "run", controller=link, observers=[watcher])
    assert summary["complete"]
    assert watcher.column(COMMANDED) == [48] * 5 + [50] * 115
    assert summary["fallback_steps"] == 115
    assert set(reasons(summary)) <= {"late", "lost", "failed", "absent"}
    assert_replays(tmp_path / "run", tmp_path / "again")


@slow
@pytest.mark.parametrize(
    ("started", "wait_s", "message"),
    [
        ("nothing", 0.5, "--helics-wait is 0.5 s, and no HELICS broker answered"),
        ("broker", 4, "--helics-wait is 4 s, and the other HELICS federates did not all join"),
        ("peer", PATIENCE_S, "kg/s is not convertible to bar"),
    ],
)
def test_a_federation_that_does_not_form_ends_the_run_with_whole_records(
    federation, cli, pipeline, started, wait_s, message
):
    if started != "nothing":
        federation.broker()
    if started == "peer":
        federation.peer({}, {"p": "kg/s"})
    wait = "--helics-wait", wait_s
    outcome = cli("run", pipeline, "--controller", "none", "--helics", federation.simulator(), *wait, "-o", "run")
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err.partition("\nError: ")[2]
    assert cli("resume", "run", "--json").summary["complete"]


@slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_a_run_that_is_stopped_while_it_waits_frees_its_peer_and_resumes(federation, cli, pipeline, number):
    broker = federation.broker()
    peer = federation.peer({0: {"p": 48}, 300: "wait"})
    options = "--controller", "none", "--helics", federation.simulator(), "--helics-deadline-ms", 1500, "-o", "run"
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    run = federation.spawn(
        sys.executable, ROOT / "run_sim.py", "run", pipeline, *options, stderr=subprocess.PIPE, env=environment
    )
    assert any("missed its deadline" in line for line in run.stderr)
    run.send_signal(number)
    assert "Traceback" not in run.communicate(timeout=PATIENCE_S)[1]  # the federate's process holds that pipe too
    assert run.returncode == (130 if number == signal.SIGINT else -number)
    assert "hcng-sim ended while it was waiting" in report_of(peer)["error"]
    broker.wait(PATIENCE_S)
    assert cli("resume", "run", "--json").summary["complete"]
    assert cli("replay", "run", "-o", "again").status == 0


@slow
def test_what_helics_logs_stays_out_of_the_json(federation, cli, pipeline):
    federation.broker()
    federation.peer({0: {"p": 48}})
    config = federation.simulator(log_level="timing")
    outcome = cli("run", pipeline, "--controller", "none", "--helics", config, "--json", "--max-missed-deadlines", 0)
    assert outcome.summary["fallback_steps"] == 0
    assert "[console]" in outcome.err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"publications": [{"key": "node/twon/hvf"}]}, r"publications\[0\]: .* did you mean 'node/town/hvf'"),
        ({"publications": [{"key": f"planed/{PRESSURE}"}]}, f"did you mean 'planned/{PRESSURE}'"),
        ({"publications": [{"key": "done", "info": "node/town/hfv"}]}, "did you mean 'node/town/hvf'"),
        ({"subscriptions": [{"key": "peer/source/supply/presure_bar"}]}, f"did you mean '{PRESSURE}'"),
        ({"subscriptions": [{"key": "p", "tags": {"chanel": PRESSURE}}]}, "did you mean 'channel'"),
        ({"subscriptions": [{"key": PRESSURE, "unti": "bar"}]}, "did you mean 'unit'"),
        ({"subscriptions": [{"key": PRESSURE, "unit": "kPa"}]}, "is in 'bar'"),
        ({"subscriptions": [{"key": PRESSURE, "tags": {"hold_s": 0}}]}, "hold_s is 0"),
        ({"subscriptions": [{"key": PRESSURE}, {"target": f"peer/{PRESSURE}"}]}, "2 inputs set"),
        ({"publications": [{"key": "done"}, {"key": "done"}]}, "2 publications have the key"),
        ({"subscriptions": [PRESSURE]}, "subscriptions must be a list"),
        ({"inputs": [{"unit": "bar"}]}, r"inputs\[0\]: has no key"),
        ({"publications": [], "subscriptions": []}, "has no publications"),
        ({"subscritions": []}, "did you mean 'subscriptions'"),
        ({"brokerAdress": "127.0.0.1"}, "did you mean 'broker_address'"),
        ({"Period": 60}, "did you mean 'period'"),
        ({"period": 90}, "period is 90 s; expected the case's step of 60 s"),
        ({"period": "soon"}, "expected seconds"),
        ({"offset": 1}, "takes no offset"),
        ({"endpoints": [{"name": "mail"}]}, "has no endpoints"),
    ],
)
def test_a_fault_in_the_file_is_named_with_its_remedy(federation, case, options, message):
    with pytest.raises(InputError, match=f"hcng.json.*{message}"):
        HelicsLink(federation.simulator(**options)).check(case)


def test_the_forms_that_helics_reads_are_read(case, tmp_path):
    text = """{"helics": { // a comment
        "coreType": "zmq", "brokerAddress": "tcp://127.0.0.1", /* another */
        "interfaces": {"publications": [{"name": "hcng/node/town/hfv", "global": true}]}}}"""
    (path := tmp_path / "federate.json").write_text(text, encoding="utf-8-sig")
    with pytest.raises(InputError, match="no channel is named 'node/town/hfv'"):
        HelicsLink(path).check(case)
    path.write_text(text[:-1])
    with pytest.raises(InputError, match=r"is not valid JSON .*line 3"):
        HelicsLink(path)


def test_a_plans_own_channels_pass_before_it_is_made_but_not_without_one(federation, plan_file):
    demo = load_case("demo")
    names = Simulation(demo, load_plan(plan_file("demo"))).info.channels.names
    link = HelicsLink(federation.simulator(publications=[{"key": name} for name in names], subscriptions=[]))
    link.check(demo, will_plan=True)
    with pytest.raises(InputError, match="no channel is named 'system/plan/band_low_mw'"):
        link.check(demo)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--helics", "hcng.json"], "did you mean 'node/town/hvf'?"),
        (["--helics", "absent.json"], "absent.json: cannot be read"),
        (["--helics", "hcng.json", "--helics-wait", 0], "--helics-wait is 0"),
        (["--helics", "hcng.json", "--helics-deadline-ms", "nan"], "--helics-deadline-ms is nan"),
        (["--helics", "hcng.json", "--controller", "tcp://127.0.0.1:0"], "one outside controller"),
        (["--helics-wait", 1], "need --helics"),
    ],
)
def test_the_command_refuses_bad_input_before_it_plans(federation, cli, starved, options, message):
    """No plan exists for this case, so planning first would give status 3."""
    federation.simulator(publications=[{"key": "node/twon/hvf"}])
    outcome = cli("run", starved, *options)
    assert outcome.status == 2
    assert message in outcome.err
