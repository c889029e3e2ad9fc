"""A step of hydrogen down a 60 km pipe, against the time that it takes to draw off the gas ahead of it."""

from itertools import pairwise
from math import pi, sqrt

import numpy as np
import pytest

FLOW_KG_S, AREA_M2, RT_J_KG = 50.0, pi / 4 * 0.6**2, 8.314462618 * 288.15 / (0.6 * 28.96e-3)
START_S, HVF = 480, 0.1
MESHES = [(240, 12.0), (120, 6.0), (60, 3.0), (30, 1.5), (15, 0.75)]  # step in s, cell in km


def transit_s():
    """The steady pipe's inventory over the flow. Until the front arrives, the load draws natural gas alone."""
    high_pa = 60e5
    low_pa = sqrt(high_pa**2 - 0.01 * 60e3 * RT_J_KG * FLOW_KG_S**2 / (0.6 * AREA_M2**2))
    return AREA_M2 * 60e3 / RT_J_KG * 2 / 3 * (high_pa**3 - low_pa**3) / (high_pa**2 - low_pa**2) / FLOW_KG_S


def front(drive, build, step_s=60, **keys):
    raw = build.gas(
        hours=5.0,
        step_s=step_s,
        pipes=[build.pipe("entry", "town", 60.0, 600.0)],
        sources=[build.at("entry", pressure_bar=60.0, hvf=build.steps(0.0, START_S, HVF))],
        loads=[build.at("town", power_mw=FLOW_KG_S * 52)],
        **keys,
    )
    return drive(raw).assert_sound()


def crossing_s(run, share):
    """The time from the step at the inlet until that share of it has arrived."""
    values = run["node/town/hvf"] / HVF
    k = np.argmax(values >= share)
    assert k > 0
    return np.interp(share, values[k - 1 : k + 1], run.time_s[k - 1 : k + 1]) - START_S


def rise_s(run):
    return crossing_s(run, 0.9) - crossing_s(run, 0.1)


def test_a_front_arrives_on_time_sharp_and_without_overshoot(drive, build, published):
    run = front(drive, build)
    hvf = run["node/town/hvf"]
    assert hvf[-1] == pytest.approx(HVF)
    published("Hydrogen front: arrival", 100 * abs(crossing_s(run, 0.5) / transit_s() - 1), 2)
    published("Hydrogen front: 10-to-90 % rise, over the transit time", 100 * rise_s(run) / transit_s(), 10)
    published("Hydrogen front: overshoot in HVF", max(hvf.max() - HVF, -hvf.min(), 0), 1e-9)


def test_a_front_converges_as_mesh_and_step_are_halved(drive, build, published):
    """The error is the area between the computed front and the exact step, so it counts both delay and smear."""
    errors_s = []
    for step_s, cell_km in MESHES:
        run = front(drive, build, step_s, cell_km=cell_km)
        seconds = np.arange(run.time_s[-1]) + 0.5
        computed = np.interp(seconds, run.time_s, run["node/town/hvf"]) / HVF
        errors_s.append(np.abs(computed - (seconds > START_S + transit_s())).sum())
    published("Hydrogen front: error left by each halving", max(b / a for a, b in pairwise(errors_s)), 0.75)
