"""Pacing, on a clock that moves only when it is told to."""

import json
from pathlib import Path

import numpy as np
import pytest

from hcng_sim import Observer, OverrunError, Recording, load_case, run
from sim.runs import pacing

SPEED = 3000  # 60 s steps, every 20 ms


class Clock(Observer):
    """As an observer, it stalls after the given steps."""

    def __init__(self):
        self.now_s, self.oversleep_s, self.stalls_s, self.times_s = 0.0, 0.0, {}, []

    def perf_counter(self):
        return self.now_s

    def sleep(self, span_s):
        self.now_s += span_s + self.oversleep_s

    def observe(self, frame):
        self.times_s.append(self.now_s)
        self.now_s += self.stalls_s.get(frame.step, 0.0)


@pytest.fixture
def clock(monkeypatch):
    monkeypatch.setattr(pacing, "time", clock := Clock())
    return clock


def test_one_stall_is_one_overrun_and_leaves_no_drift(clock, pipeline):
    clock.stalls_s = {10: 0.301}
    summary = run(load_case(pipeline), speed=SPEED, observers=[clock])
    assert (summary["overruns"], summary["late_steps"]) == (1, 14)  # 281, 261, ..., 21 ms late
    assert summary["jitter_max_s"] == pytest.approx(0.281)
    assert summary["jitter_p99_s"] == pytest.approx(0.261)  # the 119th of 120
    assert (summary["jitter_median_s"], summary["end_drift_s"]) == pytest.approx((0, 0), abs=1e-12)
    assert clock.times_s[26:] == pytest.approx(0.02 * np.arange(26, 121))


def test_slip_keeps_the_interval_and_reports_the_time_lost(clock, pipeline):
    clock.stalls_s = {10: 0.3}
    summary = run(load_case(pipeline), speed=SPEED, overrun="slip", observers=[clock])
    assert (summary["overruns"], summary["late_steps"]) == (1, 1)
    assert summary["end_drift_s"] == pytest.approx(0.28)
    assert np.diff(clock.times_s[11:]) == pytest.approx(0.02)


@pytest.mark.parametrize("overrun", ["catch-up", "slip"])
def test_separate_stalls_count_separately_and_a_short_one_does_not(overrun, clock, pipeline):
    clock.stalls_s = {10: 0.3, 50: 0.03, 70: 0.1}
    assert run(load_case(pipeline), speed=SPEED, overrun=overrun, observers=[clock])["overruns"] == 2


def test_stop_ends_the_run_before_the_late_step(clock, pipeline):
    clock.stalls_s = {10: 0.3}
    with pytest.raises(OverrunError, match="280 ms late"):
        run(load_case(pipeline), speed=SPEED, overrun="stop", observers=[clock])
    assert len(clock.times_s) == 11


def test_stop_exits_with_1_and_a_failed_verdict(clock, cli, pipeline):
    clock.oversleep_s = 0.3
    done = cli("run", pipeline, "--controller=none", "--speed", SPEED, "--overrun=stop", "-o", "out", "--junit=v.xml")
    assert done.status == 1
    assert "lower --speed" in done.err
    assert json.loads(Path("out/summary.json").read_text()).items() >= {"complete": False, "overruns": 1}.items()
    assert "<failure" in Path("v.xml").read_text()


def test_the_terminal_shows_the_jitter(clock, cli, pipeline):
    clock.oversleep_s = 0.002
    assert "overruns 0; jitter 2.00 ms (median)" in cli("run", pipeline, "--controller=none", "--speed", SPEED).out


def test_one_second_steps_keep_real_time_although_every_sleep_is_too_long(clock, pipeline, tmp_path):
    pipeline.write_text(pipeline.read_text().replace("hours = 2", "hours = 0.25, step_s = 1"))
    clock.oversleep_s = 0.002
    summary = run(load_case(pipeline), speed=1, out=tmp_path / "out")
    assert (summary["steps"], summary["overruns"], summary["violation_rate"]) == (900, 0, 0)
    assert (clock.now_s, summary["jitter_median_s"]) == pytest.approx((900.002, 0.002))
    assert Recording.open(tmp_path / "out").summary["end_drift_s"] == pytest.approx(0.002)


@pytest.mark.parametrize(
    ("options", "advice"), [("--speed=60 --overrun=slp", "did you mean 'slip'"), ("--overrun=slip", "add --speed")]
)
def test_a_bad_policy_is_refused(options, advice, cli, pipeline):
    done = cli("run", pipeline, "--controller=none", *options.split())
    assert (done.status, advice in done.err) == (2, True)
