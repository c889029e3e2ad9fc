"""Regression tests: what the release at commit 9eff8ad wrote must still open and work. See `9eff8ad/make.py`.

They go through `hcng_sim` and the command, so that moving a module calls for no change here. Bits depend on the
processor, so numbers are compared to a tolerance that rounding stays well within.
"""

import csv
import json
import re
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from datetime import date
from pathlib import Path
from urllib.request import ProxyHandler, Request, build_opener

import numpy as np
import pytest

import hcng_sim
from monitoring.records import recorder
from sim.cli import main

DATA = Path(__file__).parent / "9eff8ad"
ROOT = Path(__file__).parents[2]
IN_RANGE = ["everything", "coupled-in-range", "gas-only", "grid-in-range"]
# The step at which a run's balancing unit left its range. From there on the released frames were wrong.
LEFT_RANGE_AT = {"coupled": 12, "grid-only": 0, "exercise": 9}


def read_json(path):
    return json.loads(path.read_text(encoding="utf-8"))


def read_arrays(path):
    with np.load(path, allow_pickle=False) as archive:
        return dict(archive)


def read_table(path):
    """A CSV file's rows by their headings, with numbers as floats."""

    def cell(text):
        try:
            return float(text)
        except ValueError:
            return text

    with path.open(encoding="utf-8-sig", newline="") as file:
        return [{heading: cell(text) for heading, text in row.items()} for row in csv.DictReader(file)]


def assert_holds(found, released, place=""):
    """All that was released is there, with the same value. A table may have gained keys."""
    if isinstance(released, dict):
        for key, value in released.items():
            assert key in found, f"{place}/{key} is gone"
            assert_holds(found[key], value, f"{place}/{key}")
    elif isinstance(released, list):
        assert len(found) == len(released), place
        for position, value in enumerate(released):
            assert_holds(found[position], value, f"{place}/{position}")
    elif isinstance(released, float):
        assert found == pytest.approx(released, rel=1e-6, abs=1e-6), place
    else:
        assert found == released, place


def assert_same_rows(found, released, names):
    """Channels may have been appended."""
    found = np.array(found)[:, : released.shape[1]]
    assert found.shape == released.shape
    close = np.isclose(found, released, rtol=1e-6, atol=1e-5, equal_nan=True)
    for row, column in np.argwhere(~close)[:1]:
        pytest.fail(f"row {row}: {names[column]} is {found[row, column]}, but was {released[row, column]}")


def as_released(violations):
    """With a balancing unit's range on the channel that it had."""
    return [it._replace(channel=re.sub(r"^(unit/.*)/asked_mw$", r"\1/power_mw", it.channel)) for it in violations]


@pytest.fixture
def command(capsys):
    """Runs `hcng-sim` with these arguments, requires success, and returns what it printed."""

    def printed(*arguments):
        with pytest.raises(SystemExit) as ended:
            main([str(argument) for argument in arguments])
        output = capsys.readouterr()
        assert not ended.value.code, output.err
        return output.out

    return printed


@pytest.fixture
def copy_of(tmp_path):
    return lambda folder: shutil.copytree(DATA / folder, tmp_path / folder)


@contextmanager
def served(*arguments):
    """Starts `hcng-sim serve`, and gives a function that reads a route of its API as the instructor."""
    program = [sys.executable, "-c", "from sim.cli import main; main()", "serve", "--port", "0", "--json"]
    with subprocess.Popen([*program, *arguments], cwd=ROOT, stdout=subprocess.PIPE, text=True) as server:
        try:
            address, token = json.loads(server.stdout.readline())["instructor"].split("#token=")

            def get(route):
                request = Request(f"{address}api/{route}", headers={"Authorization": f"Bearer {token}"})
                with build_opener(ProxyHandler({})).open(request, timeout=60) as reply:
                    return json.load(reply)

            yield get
        finally:
            server.send_signal(signal.SIGTERM)


class StoppedRun:
    """A case's folder: one run, stored both whole and as it was at a stop midway."""

    def __init__(self, name):
        self.name = name
        self.folder = DATA / name
        self.case = hcng_sim.load_case(self.folder / "case.toml")
        plan_file = self.folder / "plan.json"
        self.plan = hcng_sim.load_plan(plan_file, self.case) if plan_file.exists() else None
        self.script = read_json(self.folder / "script.json")
        self.stop_step = self.script["stop_step"]
        self.expected = read_arrays(self.folder / "expected.npz") | read_json(self.folder / "expected.json")
        self.seen = []

    def simulation(self):
        return hcng_sim.Simulation(self.case, self.plan, seed=self.script["seed"])

    def controller(self, seen):
        self.seen.append(seen)
        setpoints = {}
        for override in self.script["overrides"]:
            if override["first_step"] <= seen.step <= override["last_step"]:
                setpoints |= override["setpoints"]
        return setpoints or None

    def injected(self, step):
        if step != self.script["inject_step"]:
            return []
        both = hcng_sim.load_case(self.folder / "case.toml", events=self.folder / "injected.toml")
        return both.events[len(self.case.events) :]

    def advance(self, simulation, last_step):
        """Returns the frames from the present one on."""
        frames = [simulation.frame]
        while simulation.frame.step < last_step:
            seen = simulation.observe()
            frames.append(simulation.step(self.controller(seen), self.injected(seen.step)))
        return frames

    def assert_frames(self, vectors, first_step=0):
        assert_same_rows(vectors, self.expected["frames"][first_step:], self.expected["channels"])

    def assert_seen(self, first_step):
        """What the controller was shown, which is all that tells of the sensors' state."""
        expected, seen = self.expected, self.seen
        frames = [one.frame.vector for one in seen]
        setpoints = [list(one.setpoints.values()) for one in seen]
        assert_same_rows(frames, expected["seen_frames"][first_step:], expected["channels"])
        assert_same_rows(setpoints, expected["seen_setpoints"][first_step:], expected["setpoint_names"])
        assert [one.error_mw for one in seen] == pytest.approx(expected["seen_error_mw"][first_step:], abs=1e-6)

    def assert_ends_as_released(self, simulation):
        first_step, step_s = simulation.frame.step, simulation.info.step_s
        self.seen.clear()
        frames = self.advance(simulation, simulation.info.steps)
        self.assert_frames([frame.vector for frame in frames], first_step)
        self.assert_seen(first_step)
        assert_holds(simulation.summary() | {"fallback_steps": 0}, self.expected["summary"])
        # A frame reports the violations that ended with the one before it.
        ended = [violation for frame in frames for violation in frame.events if violation.end_s is not None]
        span_s = range((first_step - 1) * step_s, frames[-1].time_s)
        assert_holds(as_released(ended), [row for row in self.expected["violations"] if row[4] in span_s])

    def assert_recorded_as_released(self, folder):
        recording = hcng_sim.Recording.open(folder)
        self.assert_frames(recording.frames)
        assert_holds(as_released(recording.violations), self.expected["violations"])
        assert_holds(recording.summary, self.expected["summary"])


@pytest.fixture(params=IN_RANGE)
def stopped(request):
    return StoppedRun(request.param)


ALSO_OUT_OF_RANGE = pytest.mark.parametrize("stopped", [*IN_RANGE, "coupled", "grid-only"], indirect=True)


@ALSO_OUT_OF_RANGE
def test_a_case_has_the_released_channels_limits_and_setpoints(stopped, assert_extends):
    simulation, recording = stopped.simulation(), hcng_sim.Recording.open(stopped.folder / "killed")
    assert recording.info.channels.names == stopped.expected["channels"].tolist()
    assert_extends(simulation.info, recording.info)
    assert simulation.setpoint_names == stopped.expected["setpoint_names"].tolist()


def test_a_case_runs_from_its_start_to_the_released_frames(stopped):
    stopped.assert_ends_as_released(stopped.simulation())


@pytest.mark.parametrize("steps_before", [0, 22])
def test_a_snapshot_is_restored_and_continues_to_the_released_frames(stopped, steps_before):
    simulation = stopped.simulation()
    stopped.advance(simulation, steps_before)
    with np.load(stopped.folder / "snapshot.npz") as snapshot:
        simulation.restore(snapshot)
    assert simulation.frame.step == stopped.stop_step
    stopped.assert_ends_as_released(simulation)


def test_a_restored_snapshot_can_be_stored_again(stopped, tmp_path):
    first, second = stopped.simulation(), stopped.simulation()
    first.restore(read_arrays(stopped.folder / "snapshot.npz"))
    np.savez(tmp_path / "again.npz", **first.snapshot())
    second.restore(read_arrays(tmp_path / "again.npz"))
    assert second.frame.step == stopped.stop_step
    stopped.assert_ends_as_released(second)


def test_a_snapshot_of_another_case_is_refused():
    with pytest.raises(hcng_sim.InputError, match="snapshot"):
        StoppedRun("coupled").simulation().restore(read_arrays(DATA / "everything/snapshot.npz"))


def test_a_killed_run_resumes_to_the_released_records(stopped, copy_of):
    folder = copy_of(f"{stopped.name}/killed")
    assert_holds(hcng_sim.resume(folder, controller=stopped.controller), stopped.expected["summary"])
    stopped.assert_seen(stopped.stop_step)
    stopped.assert_recorded_as_released(folder)


@pytest.mark.parametrize("name", ["coupled", "grid-only"])
def test_a_run_out_of_range_resumes_on_the_corrected_plant_and_misses_no_violation(name, copy_of):
    stopped, folder = StoppedRun(name), copy_of(f"{name}/killed")
    summary = hcng_sim.resume(folder, controller=stopped.controller)
    recording, expected = hcng_sim.Recording.open(folder), stopped.expected
    kept = stopped.stop_step + 1
    assert_same_rows(recording.frames[:kept], expected["frames"][:kept], expected["channels"])
    assert summary["complete"]
    assert summary["violating_steps_by_kind"]["unit"] == expected["summary"]["violating_steps_by_kind"]["unit"]
    spans_s = [list(it[3:5]) for it in recording.violations if it.channel.endswith("/asked_mw")]
    assert spans_s == [row[3:5] for row in expected["violations"] if row[2].endswith("/power_mw")]


def test_resume_takes_its_state_from_the_checkpoint(copy_of):
    """Without the journal's decisions, the steps before the stop cannot be computed again."""
    stopped, folder = StoppedRun("everything"), copy_of("everything/killed")
    (folder / "journal.jsonl").write_text('{"format":1}\n')
    hcng_sim.resume(folder, controller=stopped.controller)
    stopped.assert_recorded_as_released(folder)


def test_a_controller_is_told_of_the_released_actuators():
    case = hcng_sim.load_case(DATA / "everything/case.toml")
    with (
        hcng_sim.ControllerLink("tcp://127.0.0.1:0") as link,
        hcng_sim.ControllerClient(link.address) as client,
        ThreadPoolExecutor(1) as pool,
    ):
        running = pool.submit(hcng_sim.run, case, controller=link)
        for _ in client:
            client.command({})
        running.result()
    assert_holds(client.description["actuators"], read_json(DATA / "everything/actuators.json"))


def test_the_modbus_registers_are_where_they_were(command):
    released = (DATA / "everything/registers.csv").read_text(encoding="utf-8")
    found = command("registers", DATA / "everything/case.toml").splitlines()
    inputs = [line for line in released.splitlines() if not line.startswith("holding,")]
    assert found[: len(inputs)] == inputs
    assert [line for line in found[len(inputs) :] if not line.startswith("input,")] == released.splitlines()[
        len(inputs) :
    ]


def test_every_released_target_of_an_event_is_accepted(tmp_path):
    amounts = {"fraction": 0.5, "factor": 1.1, "flow_kg_s": 0.1}
    lines, targets = ["format = 1"], []
    for kind, about in read_json(DATA / "everything/event-kinds.json").items():
        for target in about["targets"]:
            lines += ["[[events]]", f'kind = "{kind}"', f'target = "{target}"', "start_s = 600"]
            lines += [f"{key} = {amounts[key]}" for key in about["required"] if key != "target"]
            targets.append(target)
    (tmp_path / "all.toml").write_text("\n".join(lines))
    case = hcng_sim.load_case(DATA / "everything/case.toml", events=tmp_path / "all.toml")
    assert [event.target for event in case.events[-len(targets) :]] == targets


@pytest.mark.slow
def test_an_instructor_is_offered_the_released_events(tmp_path):
    with served(DATA / "everything/case.toml", "--controller", "none", "-o", tmp_path / "shift") as get:
        offered = get("about")["event_kinds"]
    for kind, released in read_json(DATA / "everything/event-kinds.json").items():
        assert offered[kind]["required"] == released["required"]
        assert set(offered[kind]["optional"]) >= set(released["optional"])
        assert set(offered[kind]["targets"]) >= set(released["targets"])


@pytest.mark.parametrize("name", ["demo", "everything", "paper", "misocp", "wasserstein"])
def test_a_plan_opens_whole_and_gives_the_released_result(name, tmp_path):
    path, released = DATA / f"plans/{name}.json", read_json(DATA / "plans/expected.json")[name]
    case = hcng_sim.load_case("demo" if name == "demo" else DATA / released["case"] / "case.toml")
    plan = hcng_sim.load_plan(path, case)
    assert_holds(plan.summary, released["plan"])
    plan.save(tmp_path / "again.json")
    assert_holds(read_json(tmp_path / "again.json"), read_json(path) | {"format": plan.format})
    assert_holds(hcng_sim.run(case, plan, seed=released["seed"]), released["run"])


def test_a_finished_run_opens_whole():
    StoppedRun("coupled").assert_recorded_as_released(DATA / "coupled/finished")


@ALSO_OUT_OF_RANGE
def test_a_killed_run_opens_as_far_as_it_got(stopped):
    recording, expected = hcng_sim.Recording.open(stopped.folder / "killed"), stopped.expected
    assert recording.summary == {"complete": False}
    assert_same_rows(recording.frames, expected["frames"][: stopped.stop_step + 1], expected["channels"])
    stop_s = stopped.stop_step * recording.info.step_s
    assert_holds(recording.violations, [row for row in expected["violations"] if row[4] < stop_s])


@pytest.mark.parametrize(
    ("name", "words"),
    [("coupled/finished", "plant"), ("everything/killed", "Unfinished: 17 of 36 steps were recorded.")],
)
def test_a_run_is_reported(name, words, command, copy_of):
    folder = copy_of(name)
    assert json.loads(command("report", folder, "--json")) == read_json(DATA / name / "summary.json")
    assert words in (folder / "report.html").read_text(encoding="utf-8")


class Frames(hcng_sim.Observer):
    def __init__(self):
        self.vectors = []

    def observe(self, frame):
        self.vectors.append(frame.vector.copy())


@pytest.mark.parametrize("name", [*(f"{name}/killed" for name in IN_RANGE), "real-days/run"])
def test_a_run_is_replayed_to_its_recorded_frames(name, copy_of):
    """`identical` is not asked for, since it needs the processor that made the run."""
    folder, frames = copy_of(name), Frames()
    hcng_sim.replay(folder, observers=[frames])
    recording = hcng_sim.Recording.open(folder)
    assert_same_rows(frames.vectors, recording.frames, recording.info.channels.names)


@pytest.mark.parametrize("name", ["coupled/finished", "grid-only/killed", "exercise/run"])
def test_a_run_is_replayed_until_its_balancing_unit_left_its_range(name, copy_of, caplog):
    folder, frames = copy_of(name), Frames()
    assert not hcng_sim.replay(folder, observers=[frames])["identical"]
    assert "Corrections that change a replay" in caplog.text
    recording, step = hcng_sim.Recording.open(folder), LEFT_RANGE_AT[folder.parent.name]
    assert_same_rows(np.array(frames.vectors)[:step], recording.frames[:step], recording.info.channels.names)


@pytest.mark.slow
def test_a_recorded_run_is_served(copy_of):
    expected = StoppedRun("coupled").expected
    with served(copy_of("coupled/finished")) as get:
        about, state, trend = get("about"), get("state?step=13"), get("trend?channel=node/works/hvf")
    names = [channel["name"] for channel in about["channels"]]
    assert (about["mode"], about["last_step"], names) == ("recording", 24, expected["channels"].tolist())
    assert_same_rows(np.array([state["values"]], float), expected["frames"][13:14], names)
    assert {override["name"] for override in state["overrides"]} == {
        "station/plant/inject_kg_s",
        "unit/peaker/power_mw",
    }
    assert trend["series"][0]["values"] == pytest.approx(expected["frames"][:, names.index("node/works/hvf")], rel=1e-5)


def assert_days_as_released(folder, summary, released, stored_journal):
    assert_holds(summary, read_json(released / "summary.json"))
    assert_holds(read_table(folder / "days.csv"), read_table(released / "days.csv"))
    assert (folder / "report.html").is_file()
    lines = (folder / "days.jsonl").read_text().splitlines()
    assert len(lines) == 1 + summary["days"]  # no day was simulated twice
    assert set(stored_journal.read_text().splitlines()[1:]) <= set(lines)


@pytest.mark.parametrize("name", ["ensemble/finished", "ensemble/half-done"])
def test_an_ensemble_continues_and_reports(name, command, copy_of):
    folder = copy_of(name)
    options = ["--plan", folder / "ensemble-plan.json", "--days", 4, "--seed", 3, "--workers", 1, "--json"]
    summary = json.loads(command("ensemble", DATA / "coupled/case.toml", "-o", folder, *options))
    assert_days_as_released(folder, summary, DATA / "ensemble/finished", DATA / name / "days.jsonl")


def test_a_backtest_keeps_its_days_and_reports(copy_of):
    released, folder = DATA / "real-days/backtest", copy_of("real-days/backtest")
    case = hcng_sim.load_case(DATA / "real-days/case.toml")
    series = [hcng_sim.read_series(f"{DATA}/real-days/pv.csv#{name} (MW)") for name in ("forecast", "actual")]
    days = [date(2025, 6, 9), date(2025, 6, 10)]
    summary = hcng_sim.run_backtest(case, *series, days, capacity_mw=100, workers=1, out=folder)
    assert_days_as_released(folder, summary, released, released / "days.jsonl")


def test_a_study_keeps_its_plans_and_reports(command, copy_of):
    folder = copy_of("study")
    options = ["--days", 2, "--workers", 1, "--json"]
    summary = json.loads(command("study", "policies", DATA / "coupled/case.toml", "-o", folder, *options))
    assert_holds(summary, read_json(DATA / "study/summary.json"))
    assert_holds(read_table(folder / "study.csv"), read_table(DATA / "study/study.csv"))
    solve_times_s = [
        {path.parent.name: read_json(path)["solve_time_s"] for path in study.glob("variants/*/plan.json")}
        for study in (folder, DATA / "study")
    ]
    assert len(solve_times_s[0]) == 3
    assert solve_times_s[0] == solve_times_s[1]  # so no plan was made afresh
    assert "Who answers the forecast error" in (folder / "report.html").read_text(encoding="utf-8")


def test_a_figure_that_the_released_days_lack_is_unknown(command, copy_of):
    folder = copy_of("ensemble/half-done")
    options = ["--plan", folder / "ensemble-plan.json", "--days", 3, "--seed", 3, "--workers", 1]
    assert "unserved energy is unknown" in command("ensemble", DATA / "coupled/case.toml", "-o", folder, *options)
    assert read_json(folder / "summary.json")["plant_violation_minutes"] is None
    assert [row["unserved_cost"] for row in read_table(folder / "days.csv")] == ["", "", 0]


def test_what_a_snapshot_lacks_is_unknown():
    stopped = StoppedRun("everything")
    simulation = stopped.simulation()
    simulation.restore(read_arrays(stopped.folder / "snapshot.npz"))
    width = len(stopped.expected["channels"])
    assert len(simulation.frame) > width
    assert np.isnan([simulation.frame.vector[width:], simulation.measured.vector[width:]]).all()
    simulation.step()
    assert np.isfinite(simulation.measured["unit/substation/asked_mw"])
    assert (simulation.summary()["plant_violation_minutes"], simulation.summary()["unserved_cost"]) == (None, None)


def test_a_snapshot_made_under_a_plan_is_refused_without_one():
    stopped = StoppedRun("coupled")
    for snapshot in (read_arrays(stopped.folder / "snapshot.npz"), stopped.simulation().snapshot()):
        with pytest.raises(hcng_sim.InputError, match="another simulation"):
            hcng_sim.Simulation(stopped.case, seed=3).restore(snapshot)


def test_a_resumed_run_takes_the_appended_channels_and_survives_another_stop(copy_of, command, caplog, tmp_path):
    stopped, folder = StoppedRun("everything"), copy_of("everything/killed")
    first_checkpoint = (folder / "checkpoint.npz").read_bytes()

    def interrupted(seen):
        if seen.step == 25:
            raise KeyboardInterrupt
        return stopped.controller(seen)

    with pytest.raises(KeyboardInterrupt):
        hcng_sim.resume(folder, controller=interrupted)
    assert "an earlier release recorded this run up to step 17" in caplog.text
    (folder / "checkpoint.npz").write_bytes(first_checkpoint)  # as if it had been killed before the next
    shown = Frames()
    summary = hcng_sim.resume(folder, controller=stopped.controller, observers=[shown])
    stopped.assert_recorded_as_released(folder)
    recording = hcng_sim.Recording.open(folder)
    np.testing.assert_array_equal(shown.vectors, recording.frames)
    asked_mw = recording.frames[:, recording.info.channels.place("unit/substation/asked_mw")]
    assert np.isnan(asked_mw).tolist() == [True] * 18 + [False] * 19

    unbroken = stopped.simulation()
    stopped.advance(unbroken, 36)
    assert_holds(summary, unbroken.summary())
    assert summary["plant_violation_minutes"] > 0 < summary["unserved_cost"]
    assert "Earlier release" in (folder / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("failing", ["_describe", "_pack_frames", "write_csv"])
def test_a_resume_that_is_cut_short_while_it_widens_the_folder_loses_nothing(failing, copy_of, monkeypatch):
    stopped, folder = StoppedRun("everything"), copy_of("everything/killed")
    owner = recorder.Recorder if failing == "_describe" else recorder
    done = getattr(owner, failing)

    def then_fail(*arguments):
        done(*arguments)
        raise ZeroDivisionError

    with monkeypatch.context() as patch:
        patch.setattr(owner, failing, then_fail)
        with pytest.raises(ZeroDivisionError):
            hcng_sim.resume(folder, controller=stopped.controller)
    hcng_sim.resume(folder, controller=stopped.controller)
    stopped.assert_recorded_as_released(folder)


def test_a_released_run_is_compared_with_a_new_one(command, copy_of, tmp_path):
    folder = copy_of("real-days/run")
    hcng_sim.replay(folder, out=tmp_path / "new")
    result = json.loads(command("compare", folder, tmp_path / "new", "--json"))
    assert result["same_disturbance"]
    for key in ("plant_violation_minutes", "unserved_cost"):
        assert result["scores"][key] == {"a": 0, "b": 0, "change": 0}
    assert "A has steps of an earlier release" in command("compare", folder, tmp_path / "new")


@pytest.mark.slow
def test_a_run_that_two_releases_recorded_is_served(copy_of):
    stopped, folder = StoppedRun("everything"), copy_of("everything/killed")
    hcng_sim.resume(folder, controller=stopped.controller)
    with served(folder) as get:
        state = get("state?step=5")
    assert state["values"][-1] is None
    assert not [alarm for alarm in state["alarms"] if alarm["value"] is None]


@pytest.mark.parametrize("option", ["--score", "--solve"])
def test_an_exercise_is_scored_on_the_corrected_plant(option, command, copy_of, tmp_path):
    """Its unit went above its range. That load is now shed, which spares its losses and its cost."""
    folder = copy_of("exercise/run") if option == "--score" else tmp_path / "solved"
    debrief = json.loads(command("exercises", DATA / "exercise/drill.toml", option, folder, "--json"))
    released = read_json(DATA / "exercise/run/debrief.json")
    assert_holds(debrief, {key: released[key] for key in ("format", "exercise", "actions")})
    minutes, unserved, _, response = zip(debrief["parts"], released["parts"], strict=True)
    for run in ("trainee", "left_alone"):
        assert minutes[0][run] == 2 * minutes[1][run]  # each such minute breaks the limit on shortfall too
        assert 0.95 * unserved[1][run] < unserved[0][run] <= unserved[1][run]
        assert response[0][run] == response[1][run]
    assert debrief["score"] == pytest.approx(55.9)  # a regression figure; it was 60.2
    assert "A surge in demand" in (folder / "debrief.html").read_text(encoding="utf-8")
