"""Files that the first release wrote must still open, run, report and resume. `make.py` says how they were made."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from hcng_sim import Simulation, load_case, load_plan, resume, run
from monitoring.recording import Recording
from monitoring.report import write_report

HERE = Path(__file__).parent


@pytest.fixture
def killed(tmp_path):
    return shutil.copytree(HERE / "killed", tmp_path / "killed")


def assert_as_released(summary):
    released = json.loads((HERE / "summary.json").read_text())
    assert set(summary) == {*released, "step_time_s", "plant_violation_minutes", "unserved_cost", "unknown_steps"}
    for key, value in released.items():
        assert summary[key] == pytest.approx(value, rel=1e-7), key


def test_a_released_plan_fits_its_case_and_gives_the_released_result():
    case = load_case(HERE / "case.toml")
    assert_as_released(run(case, load_plan(HERE / "plan.json", case), seed=3))


def test_channels_limits_and_frames_are_as_released(assert_extends):
    case, recording = load_case(HERE / "case.toml"), Recording.open(HERE / "killed")
    simulation = Simulation(case, load_plan(HERE / "plan.json"), seed=3)
    assert_extends(simulation.info, recording.info)
    frames = [simulation.frame.vector, *(simulation.step().vector for _ in range(12))]
    assert np.array(frames)[:, : len(recording.info.channels)] == pytest.approx(recording.frames, rel=1e-6, abs=1e-4)


def test_a_killed_run_is_reported(killed):
    assert "Unfinished: 12 of 24 steps were recorded." in write_report(killed).read_text()


def test_a_killed_run_resumes_from_its_checkpoint(killed):
    assert np.load(killed / "checkpoint.npz")["step"] == 12
    assert_as_released(resume(killed))
