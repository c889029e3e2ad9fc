"""A long solve reports its progress, and Ctrl-C reaches the caller rather than passing for a failed solve."""

import signal

import pytest

from dispatch.solvers import clock


def test_ctrl_c_during_a_solve_is_a_keyboard_interrupt_after_that_iteration(small_plan, monkeypatch, capfd):
    reports = []

    def interrupt(self, progress):
        reports.append(progress)
        signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(clock.Clock, "report", interrupt)
    with pytest.raises(KeyboardInterrupt):
        small_plan("gas")
    assert len(reports) == 1
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    assert capfd.readouterr() == ("", "")


def test_a_long_solve_reports_its_iterations(small_plan, monkeypatch, caplog):
    caplog.set_level("INFO")
    monkeypatch.setattr(clock, "REPORT_EVERY_S", 0.0)
    small_plan("gas")
    assert "s: iteration 3, residual" in caplog.text
