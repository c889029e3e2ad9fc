"""Replaying and resuming a run from its folder alone."""

import json
import resource
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from hcng_sim import (
    InputError,
    Observer,
    Publisher,
    Recording,
    Simulation,
    Subscriber,
    load_case,
    load_plan,
    replay,
    resume,
    run,
)
from monitoring.records.recording import RAW_FRAMES
from sim.control.link import Decision, Link
from sim.runs import checkpoints
from sim.runs.journal import Journal, begin_journal, read_journal

SUPPLY = "source/supply/pressure_bar"
EVENTS = """
format = 1
events = [{ kind = "leak", target = "node/town", start_s = 2400, end_s = 3600, flow_kg_s = 5 }]
sensors = [{ target = "node/town/pressure_bar", noise_sigma = 0.2, delay_s = 180, dropout_fraction = 0.2 }]
"""
SCRIPT = Path(__file__).parents[3] / "run_sim.py"


class Wobbly(Link):
    """Breaks the town's lowest pressure in two long episodes, and falls back at every seventh step."""

    def __init__(self, at=None, then=None):
        self.at, self.then, self.asked = at, then, []

    def decide(self, observation):
        self.asked.append(step := observation.step)
        if step == self.at:
            self.then()
        low = 30 < step < 70 or 90 < step < 100
        return Decision({SUPPLY: (28 if low else 50) + np.sin(step) / 3}, None if step % 7 else "late")


class Watcher(Observer):
    def __init__(self):
        self.steps, self.events = [], []

    def observe(self, frame):
        self.steps.append(frame.step)
        self.events += frame.events


def ctrl_c():
    raise KeyboardInterrupt


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def outcome(folder):
    """All that a resumed run must share with an unbroken one."""
    recording = Recording.open(folder)
    timed = ("time_s", "drift", "overrun", "jitter", "lag")
    summary = {key: value for key, value in recording.summary.items() if not any(word in key for word in timed)}
    files = contents(folder)
    return recording.frames.tobytes(), files["violations.csv"], files["journal.jsonl"], summary, sorted(files)


@pytest.fixture
def whole(pipeline, tmp_path):
    summary = run(load_case(pipeline), out=tmp_path / "whole", controller=Wobbly())
    assert summary["fallback_steps"] == 17 and len(Recording.open(tmp_path / "whole").violations) >= 2
    return tmp_path / "whole"


@pytest.fixture
def stopped(pipeline, tmp_path):
    """By Ctrl-C after step 49, within an episode."""
    with pytest.raises(KeyboardInterrupt):
        run(load_case(pipeline), out=tmp_path / "stopped", controller=Wobbly(50, ctrl_c))
    return tmp_path / "stopped"


@pytest.fixture
def killed(pipeline, tmp_path, monkeypatch):
    """What is on the disk while the controller thinks about step 50. Its checkpoint is of step 2."""
    monkeypatch.setattr(checkpoints, "_EVERY_S", 1e-12)
    monkeypatch.setattr(checkpoints, "_COST_SHARE", 1e-12)
    copy = Wobbly(50, lambda: shutil.copytree(tmp_path / "live", tmp_path / "killed"))
    run(load_case(pipeline), out=tmp_path / "live", controller=copy)
    assert np.load(tmp_path / "killed/checkpoint.npz")["step"] == 2
    return tmp_path / "killed"


def test_the_journal_keeps_every_bit(tmp_path):
    values = [0.1 + 0.2, -0.0, 5e-324, 1.7976931348623157e308, np.float32(0.1), np.int64(3)]
    begin_journal(tmp_path)
    with Journal(tmp_path) as journal:
        journal.write(1, Decision({}))
        for step, value in enumerate(values, 2):
            journal.write(step, Decision({'a "b"\n': value}, "späť\n"))
    entries = list(read_journal(tmp_path, ['a "b"\n'], 9))
    assert [(step, decision.fallback) for step, decision in entries] == [(step, "späť\n") for step in range(2, 8)]
    assert [decision.setpoints['a "b"\n'].hex() for _, decision in entries] == [float(v).hex() for v in values]


def test_a_replay_is_identical_without_the_controller_or_the_case(whole, pipeline, cli):
    pipeline.unlink()
    before = contents(whole)
    summary = cli("replay", whole, "-o", "again", "--speed", 1e6, "--json").summary
    assert (summary["identical"], summary["first_difference"], summary["fallback_steps"]) == (True, None, 17)
    assert outcome("again")[:3] == outcome(whole)[:3]
    assert "all 121 frames are identical bit for bit" in cli("replay", "again").out
    assert "already holds" in cli("replay", whole, "-o", "again").err
    assert "is the run to be replayed" in cli("replay", whole, "-o", "whole", "--overwrite").err
    assert contents(whole) == before


def test_a_replay_names_the_first_bit_that_differs(whole, cli):
    table, name = pq.read_table(whole / "frames.parquet"), "node/town/pressure_bar"
    column = table[name].to_numpy().copy()
    true = float(column[40])
    column[[40, 80]] = np.nextafter(column[[40, 80]], 0)
    pq.write_table(table.set_column(table.column_names.index(name), name, pa.array(column)), whole / "frames.parquet")
    done = cli("replay", whole, "--json")
    assert done.status == 1 and f"step 40 (2400 s), where {name}" in done.err
    first = json.loads(done.out)["first_difference"]
    assert (float(first["recorded"]), float(first["replayed"])) == (column[40], true)


def test_an_unfinished_run_replays_as_far_as_it_went(killed):
    summary = replay(killed, observers=[watcher := Watcher()])
    assert (summary["identical"], summary["complete"], watcher.steps) == (True, False, list(range(50)))


@pytest.mark.slow
@pytest.mark.parametrize("planned", [False, True])
def test_a_real_day_replays_from_the_folder_alone(planned, cli, elia, plan_file, monkeypatch):
    control = ("--plan", plan_file("demo")) if planned else ("--controller", "none")
    assert cli("run", "demo", *control, *elia, "--day", "2025-10-01", "-o", "out").status == 0
    monkeypatch.delattr("scenarios.forecast.history.RealDay.errors_mw")
    recording = Recording.open("out")
    assert np.ptp(recording.frames[:, recording.info.channels.place("system/renewables/error_mw")]) > 1
    assert replay("out")["identical"]
    Path("out/run-day.json").write_text('{"format": 1, "errors_mw": []}')
    assert "run-day.json: is damaged" in cli("replay", "out").err


def test_a_run_resumes_after_each_of_two_interrupts(stopped, whole):
    run_id = Recording.open(stopped).info.run_id
    with pytest.raises(KeyboardInterrupt):
        resume(stopped, controller=Wobbly(95, ctrl_c))
    controller, watcher, unbroken = Wobbly(), Watcher(), Watcher()
    summary = resume(stopped, controller=controller, observers=[watcher])
    assert controller.asked == list(range(95, 121))
    assert outcome(stopped) == outcome(whole)
    assert (summary, run_id) == (Recording.open(stopped).summary, Recording.open(stopped).info.run_id)
    replay(whole, observers=[unbroken])
    assert (watcher.steps, watcher.events) == (list(range(121)), unbroken.events)


def test_a_checkpoint_spares_the_steps_before_it(stopped, monkeypatch):
    step, taken = Simulation.step, []
    monkeypatch.setattr(Simulation, "step", lambda *arguments: taken.append(1) or step(*arguments))
    resume(stopped, controller=Wobbly())
    assert len(taken) == 120 - 49


def cut(path, keep):
    path.write_bytes(path.read_bytes()[:keep])


def add(path, tail):
    path.write_bytes(path.read_bytes() + tail)


@pytest.mark.parametrize(
    "leave",
    [
        lambda folder: None,
        lambda folder: (folder / "checkpoint.npz").unlink(),
        lambda folder: cut(folder / RAW_FRAMES, -3),
        lambda folder: cut(folder / RAW_FRAMES, 0),
        lambda folder: (add(folder / "journal.jsonl", b'{"step":50,"se'), add(folder / "violations.csv", b"hvf,to")),
    ],
    ids=["as it is", "no checkpoint", "half a frame", "no frame", "half lines"],
)
def test_a_run_resumes_from_whatever_a_kill_leaves(leave, killed):
    assert len(Recording.open(killed).frames) == 50
    leave(killed)
    resume(killed, controller=(controller := Wobbly()))
    assert controller.asked[0] == 50
    assert outcome(killed) == outcome(killed.with_name("live"))


def test_a_paced_run_stores_each_frame_before_it_waits(pipeline, tmp_path, monkeypatch):
    stored = []
    monkeypatch.setattr("sim.runs.pacing.Pacer.wait", lambda *_: stored.append((tmp_path / RAW_FRAMES).stat().st_size))
    run(load_case(pipeline), out=tmp_path, speed=1)
    assert stored == [8 * len(Recording.open(tmp_path).info.channels) * frames for frames in range(1, 121)]


def test_resuming_without_the_controller_says_so(stopped, cli):
    done = cli("resume", stopped, "--json")
    assert (done.summary["steps"], done.summary["fallback_steps"]) == (120, 7 + 71)
    assert done.summary["controller"]["fallback_steps_by_reason"] == {"absent": 71}
    assert "had a controller and now has none" in done.err
    assert replay(stopped)["identical"]


def test_resume_takes_the_options_of_a_run(stopped, cli):
    assert "the run's is 'none'" in cli("resume", stopped, "--controller", "affine").err
    absent = ("--controller", "tcp://127.0.0.1:0", "--controller-wait", 0, "--deadline-ms", 1)
    paced = ("--speed", 6e4, "--overrun", "slip", "--metrics", "127.0.0.1:0")
    done = cli("resume", stopped, *absent, *paced, "--max-missed-deadlines", 77, "--json")
    assert done.status == 1 and "fallback_steps is 78" in done.err  # 7 before the stop, and all 71 steps after it
    assert json.loads(done.out)["complete"] and "end_drift_s" in done.out
    assert replay(stopped)["fallback_steps"] == 78


def test_the_feed_of_a_resumed_run_has_all_of_it(stopped, whole):
    def follow(address):
        with Subscriber(address, timeout_s=60) as feed:
            return [(topic, body.get("step"), values) for topic, body, values in feed]

    with Publisher("tcp://127.0.0.1:0") as publisher, ThreadPoolExecutor(1) as pool:
        messages = pool.submit(follow, publisher.address)
        resume(stopped, controller=Wobbly(), observers=[publisher])
        frames = [(step, values.vector) for topic, step, values in messages.result() if topic == "frame"]
    assert [step for step, _ in frames] == list(range(121))
    np.testing.assert_array_equal([vector for _, vector in frames], Recording.open(whole).frames)


def test_events_and_sensor_faults_carry_over_a_stop(pipeline, tmp_path):
    (events := tmp_path / "events.toml").write_text(EVENTS)
    case = load_case(pipeline, events)
    events.unlink()

    def feedback(seen, stop_at=None):
        if seen.step == stop_at:
            ctrl_c()
        return {SUPPLY: 50 + (48 - seen.frame["node/town/pressure_bar"]) / 10}

    run(case, seed=5, out=tmp_path / "whole", controller=feedback)
    with pytest.raises(KeyboardInterrupt):
        run(case, seed=5, out=tmp_path / "out", controller=lambda seen: feedback(seen, stop_at=50))
    resume(tmp_path / "out", controller=feedback)
    assert outcome(tmp_path / "out") == outcome(tmp_path / "whole")
    assert replay(tmp_path / "out")["identical"]


def test_a_finished_run_is_not_resumed(whole, cli):
    before, done = contents(whole), cli("resume", whole)
    assert done.status == 2 and "holds a finished run" in done.err
    assert contents(whole) == before
    assert "not a run's folder" in cli("resume", "nowhere").err


def test_a_run_that_is_still_going_is_left_alone(pipeline, whole, tmp_path):
    case, out = load_case(pipeline), tmp_path / "out"

    def intrude():
        for call in (resume, replay, lambda out: run(case, out=out, overwrite=True)):
            with pytest.raises(InputError, match="still going"):
                call(out)

    run(case, out=out, controller=Wobbly(50, intrude))
    assert outcome(out) == outcome(whole)


def swap(old, new):
    return lambda path: path.write_bytes(path.read_bytes().replace(old, new, 1))


@pytest.mark.parametrize(
    ("name", "damage", "message"),
    [
        ("journal.jsonl", Path.unlink, "journal.jsonl: cannot be read"),
        ("journal.jsonl", swap(b'"format":1', b'"format":2'), "upgrade hcng-sim"),
        ("journal.jsonl", swap(b'"step":9,', b'"step":3,'), "line 10 is damaged"),
        ("journal.jsonl", swap(b"supply", b"other"), "line 2 is damaged"),
        ("journal.jsonl", swap(b":28.", b":27."), "departs from its records at step 32"),
        ("checkpoint.npz", lambda path: cut(path, 500), "checkpoint.npz: is damaged"),
        ("checkpoint.npz", lambda path: np.savez(path, format=np.array([{}])), "checkpoint.npz: is damaged"),
        ("checkpoint.npz", lambda path: np.savez(path, format=3), "has format 3"),
        ("run-case.toml", Path.unlink, "run-case.toml: is missing"),
        ("run-case.toml", swap(b"1000", b"900"), "has changed since"),
        ("run.json", swap(b'"seed"', b'"sead"'), "damaged settings"),
        (RAW_FRAMES, lambda path: add(path, path.read_bytes()), "departs from its records at step 50"),
        (RAW_FRAMES, lambda path: add(path, path.read_bytes() * 2), "holds 150 frames"),
    ],
)
def test_a_damaged_folder_is_refused_and_left_as_it_was(name, damage, message, killed, cli):
    damage(killed / name)
    before, done = contents(killed), cli("resume", killed)
    assert done.status == 2 and message in done.err
    assert contents(killed) == before


@contextmanager
def files_of_at_most(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize("controlled", [False, True])
def test_a_run_that_fills_the_disk_opens_and_resumes(controlled, pipeline, tmp_path):
    def attempt(call, *arguments, **options):
        return call(*arguments, **options, controller=Wobbly() if controlled else None)

    case, out = load_case(pipeline), tmp_path / "out"
    attempt(run, case, out=tmp_path / "whole")
    for size, call, argument, options in [(7001, run, case, {"out": out}), (9001, resume, out, {})]:
        with pytest.raises(InputError, match=r"cannot be written \(File too large\)"), files_of_at_most(size):
            attempt(call, argument, **options)
        recording = Recording.open(out)
        assert recording.summary == {"complete": False}
        assert len(recording.frames) == size // (8 * len(recording.info.channels))
    attempt(resume, out)
    assert outcome(out) == outcome(tmp_path / "whole")


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs the device that is always full")
@pytest.mark.parametrize("draft", [".frames.draft", ".checkpoint.npz.draft"])
def test_a_disk_that_fills_while_packing_or_checkpointing_loses_nothing(draft, killed, cli):
    (killed / draft).symlink_to("/dev/full")
    with pytest.raises(InputError, match="No space left"):
        resume(killed, controller=Wobbly())
    assert Recording.open(killed).summary["complete"] is False
    resume(killed, controller=Wobbly())
    assert outcome(killed) == outcome(killed.with_name("live"))


@pytest.mark.slow
def test_a_process_that_is_killed_resumes_to_the_same_end(plan_file, cli, tmp_path):
    """Three days of random errors, killed in the second. The pace keeps the run from ending first."""
    out, case = tmp_path / "out", load_case("demo")
    run(case, load_plan(plan_file("demo")), seed=4, days=3, out=tmp_path / "whole")
    row_bytes = 8 * len(Recording.open(tmp_path / "whole").info.channels)
    options = ["--plan", plan_file("demo"), "--seed", "4", "--days", "3", "--speed", "30000", "-o", out]
    with subprocess.Popen([sys.executable, SCRIPT, "run", "demo", *options]) as process:
        try:
            raw = out / RAW_FRAMES
            while process.poll() is None and not (raw.exists() and raw.stat().st_size > 1500 * row_bytes):
                time.sleep(0.02)
            process.send_signal(signal.SIGSTOP)
            assert "still going" in cli("resume", out).err
        finally:
            process.kill()
    assert process.returncode == -signal.SIGKILL
    assert Recording.open(out).summary == {"complete": False}
    assert 1500 <= len(Recording.open(out).frames) < 4321
    assert cli("resume", out, "--json").summary["complete"]
    assert outcome(out) == outcome(tmp_path / "whole")
    assert cli("replay", out).status == 0
