"""A user's own exercise, and the command."""

import re
from pathlib import Path

import pytest

from scenarios.loading import load_case
from scenarios.schema.exercise import ExerciseFile, Override
from sim.training import find_exercise

PAGE = Path(__file__).parents[3] / "docs" / "training.md"


@pytest.mark.parametrize(
    ("old", "new", "advice"),
    [
        ("format = 1", "format = 2", "upgrade hcng-sim"),
        ("briefing", "breifing", "did you mean 'briefing'"),
        ("pipeline.toml", "dmeo", "did you mean 'demo'"),
        ("load/demand", "load/demnad", "did you mean 'load/demand'"),
        ("supply/pressure_bar", "supply/pressure", "did you mean 'source/supply/pressure_bar'"),
        ("town/pressure_bar", "town/pressure", "trends[entry 1]: no measured channel"),
        ("town/pressure_bar", "*/pressure_bar", "trends[entry 1]: no measured channel"),
        ("end_s = 6000", "end_s = 9000", "expected 7200 at most"),
        ("end_s = 6000", "end_s = 6010", "whole number of the case's 60 s steps"),
        ("start_s = 600\n", "start_s = 6000\n", "not before the end"),
        ("start_s = 1500", "start_s = 60", "solution[entry 1].start_s: is outside the exercise"),
        ("start_s = 1200", "start_s = 6000", "events[entry 1].start_s: is not before the exercise's end"),
        ("format = 1", 'format = 1\nplan = "gone.json"', "there is no file"),
        ("format = 1", "format = 1\ncurtail_bar = { twon = 40 }", "did you mean 'town'"),
        ("format = 1", "format = 1\ncurtail_bar = { town = 49 }", "above the node's p_min_bar"),
    ],
)
def test_a_fault_is_named_with_its_remedy(old, new, advice, drill_file, cli):
    drill_file.write_text(drill_file.read_text().replace(old, new))
    outcome = cli("exercises", drill_file)
    assert outcome.status == 2
    assert advice in outcome.err


def test_faults_are_reported_together(drill_file, cli):
    drill_file.write_text(drill_file.read_text().replace("title", "titel").replace("load/demand", "load/x"))
    assert "has 2 faults" in cli("exercises", drill_file).err


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        (["cloud-frnt"], "did you mean 'cloud-front'"),
        (["--solve", "out"], "name one"),
        (["drill.toml", "--overwrite"], "applies to --solve"),
        (["drill.toml", "--score", "a", "--solve", "b"], "leave out either"),
        (["drill.toml", "--score", "."], "not a run's folder"),
    ],
)
def test_bad_arguments_are_refused(arguments, advice, drill_file, cli):
    outcome = cli("exercises", *arguments)
    assert outcome.status == 2
    assert advice in outcome.err


def test_the_briefing_is_printed_without_the_script(drill_file, cli):
    assert cli("exercises", drill_file).out == (
        "A cold morning: 00:10 to 01:40 on pipeline\n\nKeep the town supplied.\n\n- Keep the pressure up\n"
    )


def test_an_exercise_is_planned_solved_and_scored_again(drill_file, pipeline, cli):
    pipeline.write_text(pipeline.read_text().replace("hours = 2", "hours = 2, period_s = 7200"))
    solved = cli("exercises", drill_file, "--solve", "out", "--json").summary
    assert solved["score"] > 60
    assert f"Score {solved['score']:g}," in cli("exercises", drill_file, "--score", "out").out


def test_only_curtailment_above_the_lowest_pressure_needs_a_new_plan(pipeline):
    text, fingerprints = pipeline.read_text(), []
    for added in ("", ", curtail_bar = 30", ", curtail_bar = 31"):
        pipeline.write_text(text.replace("p_min_bar = 30", "p_min_bar = 30" + added))
        fingerprints.append(load_case(pipeline).fingerprint)
    assert fingerprints[0] == fingerprints[1] != fingerprints[2]


def test_the_page_names_every_key_and_its_example_loads(tmp_path):
    page = PAGE.read_text(encoding="utf-8")
    assert not [
        key for key in [*ExerciseFile.model_fields, *Override.model_fields] if not re.search(rf"`\[*{key}\]*`", page)
    ]
    (path := tmp_path / "mine.toml").write_text(re.search(r"```toml\n(.*?)```", page, re.DOTALL)[1])
    assert find_exercise(path).solution
