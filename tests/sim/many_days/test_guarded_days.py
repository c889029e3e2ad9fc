"""The guard over many days. Each day is checked against a single run of it."""

import csv
import ctypes
import shlex
from dataclasses import dataclass

import pytest

import hcng_sim
from hcng_sim import Guard, InputError, Simulation, load_case, make_plan, run, run_campaign, run_ensemble, run_outages
from monitoring.guard_counts import GUARD_COUNTS
from sim.guard.guarding import Guarding
from sim.many_days import watchdog
from sim.many_days.contenders import Contender
from sim.many_days.processes import Processes

POLICY = "def sag(seen):\n    return {'source/supply/pressure_bar': max(50 - seen.time_s / 200, 25)}\n"


@pytest.fixture
def case(pipeline):
    pipeline.write_text(pipeline.read_text().replace("hours = 2", "hours = 2, step_s = 600"))
    return load_case(pipeline)


@pytest.fixture
def plan(case, tmp_path):
    made = make_plan(case, certify=False)
    made.save(tmp_path / "plan.json")
    return made


@pytest.fixture
def sag(tmp_path):
    """A controller that lets the town's pressure fall below its limit."""
    (tmp_path / "policy.py").write_text(POLICY)
    return f"{tmp_path / 'policy.py'}:sag"


def test_an_ensemble_adds_up_the_guards_counts_and_keeps_guarded_days_apart(cli, pipeline, case, plan, sag, tmp_path):
    day = run(case, plan, controller=sag, guard=True)
    assert day["guard"]["changed_steps"]
    command = (
        "ensemble",
        pipeline,
        "--plan",
        "plan.json",
        "--controller",
        sag,
        "--days",
        2,
        "--workers",
        1,
        "-o",
        "days",
    )
    outcome = cli(*command, "--guard")
    assert (
        outcome.out.index("On the plant") < outcome.out.index("reserves on purpose") < outcome.out.index("Violations")
    )
    summary = cli(*command, "--guard", "--json").summary
    assert summary["controller"] == f"{sag} with the guard"
    assert summary["guard"] == {"mode": "act"} | {key: 2 * day["guard"][key] for key in GUARD_COUNTS}
    assert summary["plant_violation_minutes"] == day["plant_violation_minutes"]
    rows = csv.DictReader((tmp_path / "days/days.csv").read_text().splitlines())
    assert [int(row["guard_changed_steps"]) for row in rows] == [day["guard"]["changed_steps"]] * 2
    assert "With the guard, " in (tmp_path / "days/report.html").read_text()
    for other in ((), ("--guard-advise",), ("--guard", "--guard-model", pipeline)):
        assert "a different controller or guard" in cli(*command, *other).err


@pytest.mark.slow
def test_an_outages_rerun_repeats_its_guarded_day(cli, pipeline, case, plan, sag, tmp_path):
    (tmp_path / "model.toml").write_text(pipeline.read_text().replace("friction = 0.01", "friction = 0.05"))
    options = ("--plan", "plan.json", "--controller", sag, "--workers", 1, "--guard", "--guard-model", "model.toml")
    baseline = cli("outages", pipeline, *options, "--json").summary["baseline"]
    assert baseline["guard"]["changed_steps"]
    again = cli(*shlex.split(baseline["rerun"])[1:], "--json").summary
    assert (again["guard"], again["cost"]) == (baseline["guard"], baseline["cost"])

    guard = Guard(advise=True, model=load_case(tmp_path / "model.toml"))
    summary = run_outages(case, plan, controller=sag, workers=1, guard=guard, out=tmp_path / "python")
    (row,) = summary["outages"]
    assert eval(row["rerun"], {"hcng_sim": hcng_sim})["guard"] == row["guard"]
    assert list(summary.to_dataframe()["guard_proposals"]) == [summary["totals"]["guard"]["proposals"]]


@pytest.mark.slow
def test_a_campaign_compares_a_controller_with_and_without_the_guard(pipeline, case, plan, sag, tmp_path, caplog):
    text = f"""format = 1
        case = "{pipeline.name}"
        plan = "plan.json"
        days = 1
        scenarios = [{{ name = "usual" }}]
        controllers = [
            {{ name = "bare", source = "policy.py:sag" }},
            {{ name = "safe", source = "policy.py:sag", KEY }},
        ]
    """
    file = tmp_path / "campaign.toml"
    file.write_text(text.replace("KEY", "guard = true"))
    days = run_campaign(file, out=tmp_path / "out", workers=1).rows
    for day, guard in zip(days, (False, True), strict=True):
        single = run(case, plan, controller=sag, guard=guard)
        assert day["plant_violation_minutes"] == single["plant_violation_minutes"]
        assert day["guard_changed_steps"] == single.get("guard", {}).get("changed_steps")
    assert hcng_sim.Recording.open(tmp_path / "out" / days[1]["folder"]).summary["guard"] == single["guard"]
    assert "went otherwise" not in caplog.text
    assert "policy.py:sag, with the guard" in (tmp_path / "out/report.html").read_text()

    file.write_text(text.replace("KEY", 'guard_model = "demo"'))
    with pytest.raises(InputError, match="guard_model needs guard = true"):
        run_campaign(file)


@pytest.mark.slow
def test_guarded_days_are_the_same_on_any_number_of_workers(coarse, loose_plan):
    here, apart = (run_ensemble(coarse, loose_plan, days=2, guard=True, workers=workers) for workers in (1, 2))
    assert here["guard"]["changed_steps"]
    assert here == apart


@dataclass
class DayWithASlowGuard:
    """In its worker, the guard holds the interpreter for longer than the controller's deadline and the grace."""

    case: hcng_sim.Case
    controller: str

    def __call__(self, day):
        decide = Guarding.decide

        def slowly(guarding, seen, *rest):
            ctypes.PyDLL(None).sleep(2 * (seen.step == 2))
            return decide(guarding, seen, *rest)

        Guarding.decide = slowly
        watchdog._GRACE_S = 0.0
        return Contender.of(self.controller, 1000).with_guard(True, self.case).run_day(Simulation(self.case))


@pytest.mark.slow
def test_the_guards_time_neither_counts_against_the_controller_nor_ends_its_worker(case, sag):
    with Processes(DayWithASlowGuard(case, sag), 1, attempts=1) as pool:
        assert pool.result(pool.submit(0))["complete"]
