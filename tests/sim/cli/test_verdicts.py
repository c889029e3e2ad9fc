"""Pass criteria, JUnit XML and the comparison of two runs."""

import json
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

from hcng_sim import Recording, load_case, run
from monitoring.limits.verdicts import checks, junit_xml
from monitoring.records import recording
from sim.runs import new_run

SUMMARY = {
    **{"complete": True, "steps": 10, "violation_rate": 0.5, "max_hvf": 0.25, "fallback_steps": 3, "overruns": 2},
    **{"unserved_gas_mwh": 1.0, "unserved_power_mwh": 4.0},
}
AT_THE_LIMIT = {"violation_rate": 0.5, "hvf": 0.25, "unserved_mwh": 5.0, "missed_deadlines": 3, "overruns": 2}


@pytest.fixture(autouse=True)
def _no_charts(monkeypatch):
    monkeypatch.setattr(new_run, "write_report", lambda folder: None)


def failures(path):
    suite = ElementTree.parse(path).find("testsuite")
    failed = [test.get("name") for test in suite if test.find("failure") is not None]
    assert (int(suite.get("tests")), int(suite.get("failures"))) == (len(suite), len(failed))
    return failed


@pytest.mark.parametrize("name", AT_THE_LIMIT)
def test_each_criterion_passes_at_its_limit_and_fails_beyond(name):
    found = checks(SUMMARY, AT_THE_LIMIT | {name: 0.99 * AT_THE_LIMIT[name]})
    assert [check.name for check in found if not check.passed] == [name]


def test_any_case_name_gives_valid_xml():
    root = ElementTree.fromstring(junit_xml('<a> & "é"\x01', checks(SUMMARY, {})))
    assert root[0].get("name") == 'hcng-sim.<a> & "é"'


def test_a_missed_criterion_exits_with_1_and_fails_its_test_case(cli, pipeline, starved):
    criteria = "--max-violation-rate=0", "--max-hvf=0.1", "--max-unserved-mwh=0", "--max-missed-deadlines=0"
    options = "--controller=none", *criteria, "--junit=ci/v.xml", "--json"
    assert (cli("run", pipeline, *options).status, failures("ci/v.xml")) == (0, [])
    done = cli("run", starved, *options)
    assert (done.status, failures("ci/v.xml")) == (1, ["violation_rate"])
    assert "above --max-violation-rate 0" in done.err
    assert json.loads(done.out)["complete"]


def test_a_run_that_never_begins_leaves_no_earlier_pass(cli):
    Path("v.xml").write_text(junit_xml("earlier", checks(SUMMARY, {})))
    assert cli("run", "missing.toml", "--junit=v.xml").status == 2
    assert failures("v.xml") == ["complete"]


@pytest.mark.parametrize(
    ("option", "advice"),
    [("--max-hvf=20", "0 to 1"), ("--max-unserved-mwh=nan", "0 or more"), ("--max-overruns=0", "add --speed")],
)
def test_a_bad_criterion_is_refused(option, advice, cli):
    done = cli("run", "demo", option)
    assert (done.status, advice in done.err) == (2, True)


def test_compare_finds_where_two_controllers_part(cli, pipeline, monkeypatch):
    case = load_case(pipeline)
    run(case, out="a")
    monkeypatch.setattr(recording, "_GROUP_BYTES", 5000)  # so that the two files are cut at different rows
    run(case, out="b", controller=lambda seen: {"source/supply/pressure_bar": 25} if seen.step >= 61 else None)
    result, a, b = cli("compare", "a", "b", "--json").summary, Recording.open("a"), Recording.open("b")
    assert (result["same_disturbance"], result["first_difference_s"]) == (True, 61 * 60)
    assert result["scores"]["violation_rate"]["change"] == b.summary["violation_rate"] > 0
    assert len(result["largest_gaps"]) == 5
    for name, found in result["largest_gaps"].items():
        gaps = np.abs(b.frames - a.frames)[:, a.info.channels.place(name)]
        assert (found["gap"], found["time_s"]) == (gaps.max(), 60 * gaps.argmax())
    assert "steps violating pressure" in cli("compare", "b", "a").out
    assert "frames are identical" in cli("compare", "a", "a").out


@pytest.mark.slow
def test_compare_refuses_other_weather(cli):
    case = load_case("demo")
    for seed in (1, 2):
        run(case, seed=seed, out=str(seed))
    done = cli("compare", 1, 2)
    assert (done.status, "seed 1 against model, seed 2" in done.err) == (2, True)
    assert cli("compare", 1, 2, "--allow-different", "--json").summary["same_disturbance"] is False


@pytest.mark.parametrize(
    ("old", "new", "advice"),
    [("1000", "900", "differ in gas"), ("hours = 2", "hours = 1", "120 steps"), ("2 }", "2, step_s = 30 }", "of 30 s")],
)
def test_compare_refuses_another_load_or_length(old, new, advice, cli, pipeline):
    run(load_case(pipeline), out="a")
    pipeline.write_text(pipeline.read_text().replace(old, new))
    run(load_case(pipeline), out="b")
    done = cli("compare", "a", "b")
    assert (done.status, advice in done.err) == (2, True)
    assert "NOT the same" in cli("compare", "a", "b", "--allow-different").out


def test_the_seed_matters_only_where_it_draws_something(cli, pipeline):
    quiet = load_case(pipeline)
    pipeline.write_text(pipeline.read_text() + '[[sensors]]\ntarget = "node/town/pressure_bar"\nnoise_sigma = 1\n')
    for seed in (1, 2):
        run(quiet, seed=seed, out=f"quiet{seed}")
        run(load_case(pipeline), seed=seed, out=f"noisy{seed}")
    assert cli("compare", "quiet1", "quiet2").status == 0
    assert "different seeds" in cli("compare", "noisy1", "noisy2").err
    assert "differ in sensors" in cli("compare", "quiet1", "noisy1").err


def test_compare_refuses_an_incomplete_run(cli, pipeline):
    with pytest.raises(ZeroDivisionError):
        run(load_case(pipeline), out="a", controller=lambda seen: 1 / 0)
    done = cli("compare", "a", "a")
    assert (done.status, "incomplete" in done.err) == (2, True)
