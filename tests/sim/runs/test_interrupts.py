"""However a run is stopped, its frames, summary and violations agree."""

import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from hcng_sim import Observer, Recording, load_case, run
from monitoring.limits.judge import Judge
from monitoring.records.recorder import Recorder
from monitoring.records.recording import RAW_FRAMES

SIGNALS = pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])


def steps_kept(folder):
    """Checks the folder of a run of the starved case, in which every step violates."""
    stopped = Recording.open(folder)
    steps = stopped.summary["steps"]
    assert stopped.summary["complete"] is False
    assert len(stopped.frames) == steps + 1
    assert stopped.summary["violating_steps_by_kind"]["pressure"] == steps
    assert [(episode.start_s, episode.end_s) for episode in stopped.violations] == [(0, 60 * steps)]
    assert not (Path(folder) / RAW_FRAMES).exists()
    assert "Unfinished" in (Path(folder) / "report.html").read_text(encoding="utf-8")
    return steps


@SIGNALS
@pytest.mark.parametrize(("owner", "method"), [(Judge, "frame"), (Recorder, "observe")])
def test_a_signal_within_a_step_lets_that_step_finish(number, owner, method, cli, starved, monkeypatch):
    original, frames = getattr(owner, method), iter(range(1000))

    def signalling(*arguments):
        if next(frames) == 5:
            signal.raise_signal(number)
        return original(*arguments)

    monkeypatch.setattr(owner, method, signalling)
    done = cli("run", starved, "--controller", "none", "-o", "out", "--json")
    assert (done.status, done.out, steps_kept("out")) == (130, "", 5)
    assert "Stopped after 5 steps; out holds them" in done.err


@pytest.mark.parametrize(
    ("number", "pace"), [(signal.SIGINT, ("--speed", "1e-300")), (signal.SIGTERM, ("--days", "3660"))]
)
@pytest.mark.slow
def test_a_signal_from_outside_ends_the_process(number, pace, starved, tmp_path):
    out, script = tmp_path / "out", Path(__file__).parents[3] / "run_sim.py"
    command = [sys.executable, script, "run", starved, "--controller", "none", "-o", out, *pace]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            while process.poll() is None and not ((out / RAW_FRAMES).exists() and (out / RAW_FRAMES).stat().st_size):
                time.sleep(0.02)
            process.send_signal(number)
            errors = process.communicate(timeout=120)[1]
        finally:
            process.kill()
    assert process.returncode == 130, errors
    assert "Traceback" not in errors
    assert f"Stopped after {steps_kept(out)} steps" in errors


def test_ctrl_c_does_not_wait_for_a_controller(starved, tmp_path):
    def controller(seen):
        if seen.step == 4:
            signal.raise_signal(signal.SIGINT)
            pytest.fail("the controller went on")

    with pytest.raises(KeyboardInterrupt):
        run(load_case(starved), out=tmp_path / "out", controller=controller)
    assert steps_kept(tmp_path / "out") == 3
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_a_second_ctrl_c_does_not_wait_for_an_observer(starved, tmp_path):
    sent = []

    class Stuck(Observer):
        def observe(self, frame):
            while frame.step == 3 and len(sent) < 9:
                sent.append(frame.step)
                signal.raise_signal(signal.SIGINT)

    with pytest.raises(KeyboardInterrupt):
        run(load_case(starved), out=tmp_path / "out", observers=[Stuck()])
    assert (len(sent), steps_kept(tmp_path / "out")) == (2, 3)


def test_an_observers_own_exception_reaches_the_caller_and_costs_no_frame(starved, tmp_path):
    class Trip(Exception):
        def __init__(self, *, step):
            self.step = step

    class Failing(Observer):
        def observe(self, frame):
            if frame.step == 3:
                raise Trip(step=frame.step)

    with pytest.raises(Trip) as caught:
        run(load_case(starved), out=tmp_path / "out", observers=[Failing()])
    assert caught.value.step == steps_kept(tmp_path / "out") == 3
