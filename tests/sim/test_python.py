"""The Python interface, and its page."""

import re
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import hcng_sim
from hcng_sim import InputError, Recording, Simulation, load_case, load_plan, make_plan, run

PAGE = (Path(__file__).parents[2] / "docs/python.md").read_text(encoding="utf-8")
*EXAMPLES, REAL_DAY = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)


def test_the_page_lists_exactly_the_public_names():
    table = PAGE.partition("## Names")[2]
    assert sorted(re.findall(r"^\| `(\w+)", table, re.MULTILINE)) == sorted(hcng_sim.__all__)


def test_the_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for example in EXAMPLES:
        exec(example, names)
    assert names["summary"]["complete"] and names["simulation"].done
    assert len(names["pressure_bar"]) == 1441
    assert names["lowest"].bar == names["pressure_bar"].min()
    assert load_case("valley").fingerprint == names["mine"].fingerprint
    assert len(names["frames"]) == 289
    assert names["capped"]["max_hvf"] < names["summary"]["max_hvf"]


@pytest.mark.slow
def test_the_real_day_example_runs(tmp_path, monkeypatch, reference_data):
    monkeypatch.chdir(tmp_path)
    shutil.copy(reference_data / "pv_elia_forecast_actual/ods032.csv", tmp_path)
    exec(REAL_DAY, names := {"hcng_sim": hcng_sim, "case": load_case("demo")})
    assert names["summary"]["steps"] == 1440


def test_stepping_by_hand_equals_a_run_under_the_same_controller(plan_file, tmp_path):
    def controller(seen):
        return {"unit/peaker/power_mw": seen.setpoints["unit/peaker/power_mw"] + 5} if seen.step % 2 else None

    case, plan = load_case("demo"), load_plan(plan_file("demo"))
    summary = run(case, plan, seed=np.int64(3), days=np.int64(1), controller=controller, out=tmp_path)
    simulation = Simulation(case, plan, seed=3)
    frames = [simulation.frame]
    while not simulation.done:
        frames.append(simulation.step(controller(simulation.observe())))
    np.testing.assert_array_equal([frame.vector for frame in frames], Recording.open(tmp_path).frames)
    assert simulation.summary().items() <= summary.items()
    with pytest.raises(InputError, match="ended with step 1440"):
        simulation.step()


def test_a_set_point_holds_for_one_step(pipeline):
    simulation = Simulation(load_case(pipeline))
    assert simulation.step({"source/supply/pressure_bar": 51})["node/entry/pressure_bar"] == pytest.approx(51)
    assert simulation.step()["node/entry/pressure_bar"] == pytest.approx(50)


@pytest.mark.parametrize(
    ("setpoints", "advice"),
    [
        ({"source/supply/pressure_bar": 55, "source/suply/pressure_bar": 55}, "did you mean"),
        ({"source/supply/pressure_bar": float("nan")}, "finite number"),
        ({"source/supply/pressure_bar": "55"}, "finite number"),
        ({0: 55}, "name"),
        ([55], "mapping"),
        (np.array([55, 1]), "mapping"),
    ],
)
def test_refused_set_points_leave_the_simulation_as_it_was(setpoints, advice, pipeline):
    simulation, untouched = Simulation(load_case(pipeline)), Simulation(load_case(pipeline))
    with pytest.raises(InputError, match=advice):
        simulation.step(setpoints)
    assert simulation.step() == untouched.step()


@pytest.mark.parametrize(
    ("call", "advice"),
    [
        (lambda case: run("demo"), "load_case"),
        (lambda case: make_plan("demo"), "load_case"),
        (lambda case: run({"format": 1}), "build_case"),
        (lambda case: make_plan({"format": 1}), "build_case"),
        (lambda case: Simulation({}), "build_case"),
        (lambda case: load_case({"format": 1}), "build_case"),
        (lambda case: hcng_sim.certify({}, None), "build_case"),
        (lambda case: hcng_sim.run_ensemble({}, None, days=1), "build_case"),
        (lambda case: hcng_sim.run_backtest({}, None, None, []), "build_case"),
        (lambda case: hcng_sim.change_case({}, {}), "build_case"),
        (lambda case: hcng_sim.save_case({}, "unwritten"), "build_case"),
        (lambda case: load_plan(Path(__file__).parents[1] / "released/9eff8ad/plans/demo.json", {}), "build_case"),
        (lambda case: hcng_sim.build_case("demo"), "load_case"),
        (lambda case: make_plan(case, riks=0.1), "did you mean 'risk'"),
        (lambda case: run(case, "plan.json"), "load_plan"),
        (lambda case: run(case, days=1.5), "whole number"),
        (lambda case: run(case, seed=None), "whole number"),
        (lambda case: run(case, deviation="hi"), "did you mean 'high'"),
    ],
)
def test_bad_arguments_are_explained(call, advice, pipeline):
    with pytest.raises(InputError, match=advice):
        call(load_case(pipeline))


def test_a_run_works_outside_the_main_thread(pipeline):
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(run, load_case(pipeline)).result()["steps"] == 120
