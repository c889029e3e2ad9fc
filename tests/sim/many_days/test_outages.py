"""Single outages: their figures against whole runs and their frames, their order, their folder and their command."""

import csv
import json
import shlex
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

import hcng_sim
from hcng_sim import InputError, Recording, change_case, load_case, make_plan, run, run_outages
from monitoring.frames import plant_limits
from scenarios.checks.targets import Targets
from scenarios.loading import bundled_cases
from sim.many_days import outages
from sim.many_days.outage_harm import harm_done, ranked, totals

HOUR_S = 3600
# The town cannot keep its pressure without the west. Its name is markup, and the sources' make the same path.
TWO_SOURCES = """
format = 1
name = "two <b>sources"
time = { hours = 4, step_s = 300 }

[gas]
relative_density = 0.6
hhv_mj_kg = 52.0
nodes = [{ name = "west" }, { name = "east" }, { name = "<i>town", p_min_bar = 40 }]
pipes = [
  { name = "w", from = "west", to = "<i>town", length_km = 40, diameter_mm = 500, friction = 0.01 },
  { name = "e", from = "east", to = "<i>town", length_km = 40, diameter_mm = 300, friction = 0.01 },
]
sources = [
  { name = "it's 1", node = "west", pressure_bar = 50 },
  { name = "it's#1", node = "east", pressure_bar = 50 },
]
loads = [{ name = "demand", node = "<i>town", power_mw = 1500 }]
"""
WEST, EAST = "source/it's 1", "source/it's#1"
CONTROLLER = """
class Trim:
    def __init__(self, case, plan):
        self.steps = 0

    def __call__(self, seen):
        self.steps += 1
        return {"source/it's#1/pressure_bar": 50 - self.steps / 20}

def timid(seen):
    assert seen.frame["node/<i>town/pressure_bar"] > 40, "too <u>low"
"""


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    """The folder of a case, its plan and controllers for it."""
    folder = tmp_path_factory.mktemp("two sources")
    (folder / "case.toml").write_text(TWO_SOURCES)
    (folder / "own.py").write_text(CONTROLLER)
    make_plan(load_case(folder), certify=False).save(folder / "plan.json")
    return folder


@pytest.fixture
def command(cli, small):
    return lambda *more: cli("outages", small, "--plan", small / "plan.json", "--workers=1", "-o", "out", *more)


@pytest.fixture
def simulated(monkeypatch):
    """The days that were simulated in this process."""
    days, original = [], outages._OutageDay.__call__
    monkeypatch.setattr(outages._OutageDay, "__call__", lambda job, day: days.append(day) or original(job, day))
    return days


def assert_same_figures(row, summary):
    expected = {key: value for key, value in summary.items() if key != "step_time_s"}
    assert {key: row[key] for key in expected} == expected


def beyond_limits(recording):
    """For each frame and each limit of the plant, whether it is broken. This does without the judge."""
    limits = plant_limits(recording.info.limits)
    frames = recording.to_dataframe()
    kept = [
        limit.side * (frames[limit.channel.name] - limit.bound) - (frames[limit.reach.name] if limit.reach else 0)
        <= limit.tolerance
        for limit in limits
    ]
    return limits, ~np.column_stack(kept)


def assert_first_limit(row, day, baseline):
    limits, broken = beyond_limits(day)
    new = broken & ~beyond_limits(baseline)[1]
    if not new.any():
        assert (row["first_limit"], row["time_to_first_limit_s"]) == (None, None)
        return
    step = new.any(axis=1).argmax()
    assert row["time_to_first_limit_s"] == step * day.info.step_s - row["at_s"] > 0
    first = [(limit.kind, limit.channel.name) for limit, is_new in zip(limits, new[step], strict=True) if is_new]
    assert (row["first_limit_kind"], row["first_limit"]) in first


def test_each_row_is_the_run_that_its_command_gives(command, cli, small, monkeypatch):
    Path("surge.toml").write_text(
        'format = 1\n[[events]]\nkind = "load_surge"\ntarget = "load/demand"\nstart_s = 9000\nfactor = 1.6\n'
    )
    Path("own.py").write_text(CONTROLLER)
    options = "--at-s=1000", "--for-s=7200", "--events=surge.toml", "--controller=own.py:Trim", "--deadline-ms=9e4"
    summary = command(*options, "--json").summary
    assert summary == json.loads(Path("out/summary.json").read_text())
    assert [row["element"] for row in summary["outages"]] == [WEST, EAST]
    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    for folder, day in enumerate([summary["baseline"], *summary["outages"]]):
        assert_same_figures(day, cli(*shlex.split(day["rerun"])[1:], "-o", folder, "--json").summary)
        if folder:
            assert_first_limit(day, Recording.open(str(folder)), Recording.open("0"))
    worst = summary["outages"][0]
    assert worst["time_to_first_limit_s"] > 300  # the line pack lasts a while
    assert sum(limit["minutes"] for limit in worst["limits_most_broken"]) == worst["plant_violation_minutes"]


@pytest.mark.slow
def test_every_outage_of_a_coupled_case_equals_a_run_with_that_event(coarse, loose_plan, tmp_path):
    """The plan breaks limits by itself, which must not be put down to an outage."""
    weather = {"deviation": "model", "seed": 3}
    summary = run_outages(coarse, loose_plan, at_s=7 * HOUR_S, for_s=3 * HOUR_S, workers=2, **weather)
    assert_same_figures(summary["baseline"], run(coarse, loose_plan, out=tmp_path / "0", **weather))
    assert summary["baseline"]["plant_violation_minutes"] > 0
    for row in summary["outages"]:
        event = {"kind": row["event"], "target": row["element"], "start_s": 7 * HOUR_S, "end_s": 10 * HOUR_S}
        folder = tmp_path / str(row["rank"])
        assert_same_figures(row, run(change_case(coarse, {"events": [event]}), loose_plan, out=folder, **weather))
        assert_first_limit(row, Recording.open(folder), Recording.open(tmp_path / "0"))
    costs = [round(row["unserved_cost"]) for row in summary["outages"]]
    assert costs == sorted(costs, reverse=True)
    assert costs[0] > costs[-1]


@pytest.mark.slow
@pytest.mark.parametrize("name", bundled_cases())
def test_it_tries_all_that_an_event_can_take_out(name):
    case = load_case(name)
    targets = Targets.of_case(case)
    expected = {target: kind for kind in ("trip", "supply_loss") for target in targets.find(kind, "*")}
    assert outages.outage_events(case) == expected


@pytest.mark.slow
def test_python_gets_a_table_and_a_call_for_each_outage(small, tmp_path):
    plan = hcng_sim.load_plan(small / "plan.json")
    summary = run_outages(load_case(small), plan, at_s=np.array([0, HOUR_S]), elements=WEST, out=tmp_path)
    table = summary.to_dataframe()
    assert table["at_s"].to_dict() == {1: 0, 2: HOUR_S}
    minutes = table["plant_violation_minutes"]
    assert summary["totals"]["plant_violation_minutes"] == minutes.sum() > 0
    assert [it["plant_violation_minutes"] for it in summary["totals_by_time"]] == minutes.tolist()
    assert_same_figures(summary["outages"][0], eval(table["rerun"][1]))
    assert WEST in repr(summary)


def day(*breaches, unserved_cost=0.0, minutes=0.0, **unknown_steps):
    figures = {"unserved_cost": unserved_cost, "plant_violation_minutes": minutes, "cost": 1.0}
    figures |= {"unserved_gas_mwh": 0.0, "unserved_power_mwh": 0.0, "unknown_steps": unknown_steps}
    return {"status": "simulated", "summary": figures, "breaches": [["voltage", "v", *it] for it in breaches]}


@pytest.mark.parametrize(
    ("baseline", "expected"),
    [
        ([], [[120, 600]]),
        ([(-1, 0, 240)], [[300, 600]]),
        ([(-1, 240, 300), (-1, 480, 900)], [[120, 180], [360, 420]]),
        ([(1, 0, 900)], [[120, 600]]),  # the other limit of that channel
        ([(0, 0, 900)], []),  # no reading, which breaks both
    ],
)
def test_only_what_the_baseline_keeps_at_the_time_is_new(baseline, expected):
    harm = harm_done(day((-1, 60, 600)), day(*baseline), at_s=90, step_s=60)
    assert harm["new_violations_s"] == expected
    assert harm["time_to_first_limit_s"] == (expected[0][0] - 90 if expected else None)
    assert harm["harm"] == ("limits" if expected else "none")


def test_what_is_unknown_ranks_first_and_is_in_no_sum():
    worst_first = [
        day(unserved_cost=None, unserved_gas_mwh=3),
        day(unserved_cost=500.0),
        day((1, 600, 600), minutes=9.0),
        day((1, 60, 60), minutes=1.0),
        day((1, 600, 600), unserved_cost=0.001, minutes=1.0),
        day(),
    ]
    rows = [{"status": "simulated", **it["summary"], **harm_done(it, day(), 0, 60)} for it in worst_first]
    assert ranked(reversed(rows)) == [{"rank": rank, **row} for rank, row in enumerate(rows, 1)]
    summed = totals(rows)
    assert summed["by_harm"] == {"failed": 0, "unknown": 1, "unserved": 1, "limits": 3, "none": 1}
    assert (summed["unserved_cost"], summed["unserved_gas_mwh"], summed["plant_violation_minutes"]) == (None, None, 11)
    assert harm_done(day(), {"status": "failed"}, 0, 60)["harm"] == "unknown"


def test_a_controller_that_fails_costs_that_outage_alone(command, small):
    done = command("--at-s=0", f"--controller={small}/own.py:timid", "--junit=verdict.xml")
    assert (done.status, "too <u>low" in done.out) == (1, True)
    failed, other = csv.DictReader(Path("out/outages.csv").read_text().splitlines())
    assert (failed["element"], failed["harm"], failed["unserved_cost"], other["harm"]) == (WEST, "failed", "", "none")
    cases = {it.get("name"): it.find("failure") is None for it in ElementTree.parse("verdict.xml").iter("testcase")}
    assert cases == {"no outage": True, f"{WEST} at 0 s": False, f"{EAST} at 0 s": True}
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert "too &lt;u&gt;low" in page
    assert not any(markup in page for markup in ("<u>low", "<b>sources"))


def test_a_second_command_adds_only_what_is_missing(command, simulated):
    assert command("--element", EAST, "--max-plant-violation-minutes=0").status == 0
    done = command("--at-s=7200.0", "--at-s=0", "--max-plant-violation-minutes=0")
    assert (done.status, f"{WEST} at 0 s: plant_violation_minutes" in done.err) == (1, True)
    assert len(simulated) == len(set(simulated)) == 5
    assert "<i>town" not in Path("out/report.html").read_text(encoding="utf-8")
    assert "different duration" in command("--for-s=60").err
    own_events = next(Path("out/outages-events").iterdir())
    assert "would be replaced" in command("--events", own_events, "--overwrite").err
    assert command("--for-s=60", "--overwrite").status == 0
    assert len(list(Path("out/outages-events").iterdir())) == 2


@pytest.mark.slow
def test_an_interrupted_command_says_so_and_keeps_its_days(small, tmp_path, simulated):
    def stop(finished, days):
        if finished == 2:
            raise KeyboardInterrupt

    inputs = load_case(small), hcng_sim.load_plan(small / "plan.json")
    with pytest.raises(KeyboardInterrupt):
        run_outages(*inputs, out=tmp_path, progress=stop)
    assert not json.loads((tmp_path / "summary.json").read_text())["complete"]
    assert "Unfinished: 1 of 2 outages" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert run_outages(*inputs, out=tmp_path)["complete"]
    assert len(simulated) == 3


@pytest.mark.parametrize(
    ("option", "advice"),
    [
        ("--at-s=14400", "--at-s is 14400.0; expected seconds from 0 to below the day's 14400"),
        ("--at-s=nan", "--at-s is nan"),
        ("--for-s=0", "--for-s is 0.0; expected seconds"),
        ("--element=source", "--element 'source' matches nothing that can have an outage; did you mean 'source/*'?"),
        ("--deviation=hihg", "'high'"),
    ],
)
def test_a_bad_option_is_refused_before_anything_is_written(option, advice, command):
    done = command(option)
    assert (done.status, advice in done.err, Path("out").exists()) == (2, True, False)


@pytest.mark.parametrize("given", [{"at_s": "12:00"}, {"at_s": []}, {"for_s": None}, {"elements": [3]}])
def test_a_bad_argument_is_refused(given, small):
    with pytest.raises(InputError, match=next(iter(given))):
        run_outages(load_case(small), hcng_sim.load_plan(small / "plan.json"), **given)
