"""The guard from the command line. What it says is checked against the frames, which it does not write."""

import json

import numpy as np
import pytest

from hcng_sim import Guard, Observer, Recording, load_case, run

SUPPLY = "source/supply/pressure_bar"
UNPLANNED = ("--controller", "none")


def test_a_guarded_run_tells_what_the_frames_show(cli, sagging, tmp_path):
    alone = run(load_case(sagging), keep_frames=True)
    outcome = cli("run", sagging, *UNPLANNED, "--guard", "-o", "out")
    guarded = Recording.open(tmp_path / "out")
    assert guarded.summary["plant_violation_minutes"] < alone["plant_violation_minutes"]

    asked, given = (it.to_dataframe()["source/supply/commanded_pressure_bar"] for it in (alone, guarded))
    changed = asked != given
    moves = guarded.to_dataframe("guard")
    assert list(moves.index) == list(asked.index[changed])
    np.testing.assert_array_equal(moves[["asked", "given"]].T, [asked[changed], given[changed]])

    assert outcome.out.splitlines()[1].startswith("  On the plant")
    assert f"changed steps {changed.sum()}," in outcome.out
    assert 0 < outcome.err.count("guard: node/town/pressure_bar falls below 30 bar") < changed.sum()

    page = tmp_path / "out/report.html"
    written = page.read_text()
    page.unlink()
    cli("report", "out")
    assert page.read_text() == written
    assert f"<p>{SUPPLY} up" in written


def test_advice_changes_no_frame_and_reaches_the_terminal_and_the_report(cli, sagging, tmp_path):
    outcome = cli("run", sagging, *UNPLANNED, "--guard-advise", "-o", "out", "--json")
    assert outcome.summary["guard"]["mode"] == "advise"
    in_memory = run(load_case(sagging), guard=Guard(advise=True), keep_frames=True)
    advised = Recording.open(tmp_path / "out")
    assert advised.to_dataframe().equals(run(load_case(sagging), keep_frames=True).to_dataframe())
    assert advised.to_dataframe("guard").equals(in_memory.to_dataframe("guard"))
    assert f"raise {SUPPLY} to" in outcome.err
    assert f"raise {SUPPLY} to" in (tmp_path / "out/report.html").read_text()


def test_a_guard_that_is_always_late_is_counted_and_headlined(cli, sagging, tmp_path):
    summary = cli("run", sagging, *UNPLANNED, "--guard", "--guard-deadline-ms", 1e-9, "-o", "out", "--json").summary
    assert (summary["guard"]["late_steps"], summary["guard"]["changed_steps"]) == (summary["steps"], 0)
    assert "The guard failed or was late in 24 steps." in (tmp_path / "out/report.html").read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run demo --guard-model demo", "--guard-model needs --guard or --guard-advise"),
        ("run demo --guard --guard-deadline-ms 0", "--guard-deadline-ms is 0.0"),
        ("run demo --guard --guard-model pipeline.toml", "the guard's model 'pipeline' differs"),
        ("ensemble demo --guard --guard-deadline-ms 100", "--guard-deadline-ms would make the results"),
        ("outages demo --guard-advise --guard-model absent.toml", "absent.toml"),
        ("serve --port 0 --exercise compressor-trip --guard", "--guard does not apply, since an exercise"),
    ],
)
def test_a_bad_option_is_refused_before_anything_is_planned_or_written(cli, pipeline, tmp_path, arguments, message):
    outcome = cli(*arguments.split())
    assert outcome.status == 2
    assert message in outcome.err
    assert list(tmp_path.iterdir()) == [pipeline]


class StopLate(Observer):
    def observe(self, frame):
        if frame.step == 20:
            raise KeyboardInterrupt


@pytest.mark.slow
def test_resume_keeps_the_guard_and_refuses_another(cli, sagging, tmp_path):
    case = load_case(sagging)
    for folder, guard in (("plain", False), ("guarded", True)):
        with pytest.raises(KeyboardInterrupt):
            run(case, guard=guard, out=tmp_path / folder, observers=[StopLate()])
    assert "the run began without a guard" in cli("resume", "plain", "--guard").err
    assert "--guard-advise differs" in cli("resume", "guarded", "--guard-advise").err
    assert "--guard-model differs" in cli("resume", "guarded", "--guard-model", sagging).err

    outcome = cli("resume", "guarded", "--guard", "--json")
    assert outcome.summary["guard"] == json.loads(json.dumps(run(case, guard=True)["guard"]))
    assert all(line[:5] > "01:40" for line in outcome.err.splitlines() if "  guard: " in line)  # only since the stop
