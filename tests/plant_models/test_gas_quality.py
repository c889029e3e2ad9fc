"""Heating value, relative density and Wobbe index of a blend."""

from math import sqrt

import pytest

IDEAL_MOL_M3 = 101325 / (8.314462618 * 288.15)


def at_rest(drive, build, hvf=0.0, pressure_bar=50.0, **keys):
    sources = [build.at("a", pressure_bar=pressure_bar, hvf=hvf)]
    return drive(build.gas(hours=0.05, pipes=[build.pipe("a", "b")], sources=sources, **keys)).assert_sound()


@pytest.mark.parametrize("hvf", [0.0, 0.2, 1.0])
def test_an_ideal_blend_mixes_linearly(drive, build, hvf):
    """Hydrogen has 286.15 kJ/mol and 2.01588 g/mol."""
    gcv_mj_m3 = IDEAL_MOL_M3 * (hvf * 0.28615 + (1 - hvf) * 52 * 0.6 * 28.96e-3)
    density = hvf * 2.01588 / 28.96 + (1 - hvf) * 0.6
    run = at_rest(drive, build, hvf)
    assert run["node/b/gcv_mj_m3"] == pytest.approx(gcv_mj_m3)
    assert run["node/b/relative_density"] == pytest.approx(density)
    assert run["node/b/wobbe_mj_m3"] == pytest.approx(gcv_mj_m3 / sqrt(density))
