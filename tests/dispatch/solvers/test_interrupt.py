"""Ctrl-C reaches the caller, rather than passing for a failed solve."""

import signal

import casadi
import pytest


class CtrlC(casadi.Callback):
    """Ipopt calls this after each iteration."""

    def __init__(self):
        super().__init__()
        self.construct("ctrl_c", {})

    def get_n_in(self):
        return casadi.nlpsol_n_out()

    def get_sparsity_in(self, _):
        return casadi.Sparsity(0, 0)

    def eval(self, _):
        signal.raise_signal(signal.SIGINT)
        return [0]


def test_ctrl_c_during_a_solve_is_a_keyboard_interrupt(small_plan, monkeypatch):
    nlpsol, ctrl_c = casadi.nlpsol, CtrlC()
    monkeypatch.setattr(casadi, "nlpsol", lambda *given: nlpsol(*given[:3], given[3] | {"iteration_callback": ctrl_c}))
    with pytest.raises(KeyboardInterrupt):
        small_plan("gas")
