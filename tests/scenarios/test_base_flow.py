"""`check` on a grid that is unsound as its file has it."""

import pytest

from scenarios.checks.cautions import cautions
from scenarios.loading import build_case


def warned(network, **grid):
    return "\n".join(cautions(build_case({"format": 1, "name": "x", "grid": {"network": network, **grid}})))


def test_pandapowers_case57_breaks_its_own_voltage_limits():
    assert "is at 0.72 pu against 0.94" in warned("case57")
    assert "base grid" not in warned("case57", vm_min_pu=0.7)


def test_a_load_past_the_nose_has_no_flow():
    assert "has no power flow" in warned("case33bw", load_scale=5)


@pytest.mark.parametrize("network", ["case14", "case39", "case33bw"])
def test_a_sound_grid_draws_no_warning(network):
    assert "base grid" not in warned(network)
