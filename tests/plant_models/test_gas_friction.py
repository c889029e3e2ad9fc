"""Friction that follows the Reynolds number."""

from math import log10, pi, sqrt

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hcng_base.friction import friction_at, friction_loss

RT_J_MOL = 8.314462618 * 288.15
KG_MOL = 0.6 * 28.96e-3
STREET = {"length_km": 1.0, "diameter_mm": 50.0, "roughness_mm": 0.05}


def street(build, **keys):
    return build.gas(hours=0.1, friction_model="colebrook", pipes=[build.link("a", "b", **STREET)], **keys)


def squares_pa2(run):
    return 1e10 * (run["node/a/pressure_bar"][-1] ** 2 - run["node/b/pressure_bar"][-1] ** 2)


@settings(derandomize=True, max_examples=200)
@given(st.floats(0, 9), st.floats(-8, -0.3))
def test_the_law_is_continuous_and_rising_and_solves_colebrooks_equation(exponent, roughness_exponent):
    reynolds, roughness = 10**exponent, 10**roughness_exponent
    assert 1 < friction_loss(1.0001 * reynolds, roughness)[0] / friction_loss(reynolds, roughness)[0] < 1.01
    if reynolds >= 3000:
        root = sqrt(friction_at(reynolds, roughness))
        assert 1 / root == pytest.approx(-2 * log10(roughness / 3.7 + 2.51 / (reynolds * root)), rel=1e-9)


@pytest.mark.parametrize("reynolds", [100, 1000, 2250])
def test_a_laminar_pipe_has_64_over_re(drive, build, reynolds):
    flow_kg_s = reynolds * pi * 0.05 * 11e-6 / 4
    ends = {"sources": [build.at("a", pressure_bar=1.04)], "loads": [build.at("b", flow_kg_s=flow_kg_s)]}
    run = drive(street(build, viscosity_upa_s=11.0, **ends)).assert_sound()
    friction = squares_pa2(run) * 0.05 * (pi / 4 * 0.05**2) ** 2 * KG_MOL / (1e3 * RT_J_MOL * flow_kg_s**2)
    assert friction == pytest.approx(64 / reynolds, rel=1e-5)


@pytest.mark.parametrize(
    ("hvf", "bar", "upa_s"), [(0.0, 1.04, 10.75), (1.0, 1.04, 8.69), (0.0, 70.0, 12.36), (1.0, 70.0, 8.77)]
)
def test_viscosity_follows_the_blend_and_the_pressure(drive, build, hvf, bar, upa_s):
    """Reference: CoolProp 8.1, methane and hydrogen at 15 °C. The viscosity is read from Poiseuille's law."""
    mol_s = 0.03
    flow_kg_s = mol_s * (2.01588e-3 if hvf else 16.04246e-3)
    ends = {"sources": [build.at("a", pressure_bar=bar, hvf=hvf)], "loads": [build.at("b", flow_kg_s=flow_kg_s)]}
    run = drive(street(build, composition={"methane": 1.0}, compressibility="gerg2008", **ends))
    density_kg_m3 = run["pipe/a-b/linepack_kg"][-1] / (1e3 * pi / 4 * 0.05**2)
    drop_pa = 1e5 * (run["node/a/pressure_bar"][-1] - run["node/b/pressure_bar"][-1])
    assert 1e6 * drop_pa * pi * 0.05**4 * density_kg_m3 / (128e3 * flow_kg_s) == pytest.approx(upa_s, rel=0.01)


def test_a_pipe_between_held_pressures_passes_through_the_transition_both_ways(drive, build):
    far_bar = {"time_s": [0, 7200], "value": [1.036, 1.044]}
    raw = street(build, sources=[build.at("a", pressure_bar=1.04), build.at("b", pressure_bar=far_bar)])
    flow_kg_s = drive(raw | {"time": {"hours": 2}}).assert_sound()["pipe/a-b/inflow_kg_s"]
    assert (np.diff(flow_kg_s) < 0).all()
    assert 4 * min(flow_kg_s[0], -flow_kg_s[-1]) / (pi * 0.05 * 11e-6) > 3500


@settings(derandomize=True, max_examples=12, deadline=None)
@given(seed=st.integers(0, 1000), bar=st.sampled_from([1.04, 2.0, 70.0]))
def test_a_loop_with_any_loads_converges_and_conserves_each_gas(drive, build, seed, bar):
    random = np.random.default_rng(seed)
    ends = ["ab", "bc", "cd", "da", "bd", "de"]
    pipes = [build.link(*pair, **STREET | {"length_km": random.uniform(0.01, 1)}) for pair in ends]
    loads = [build.at(n, flow_kg_s=build.steps(random.uniform(0, 2e-3), 300, random.uniform(0, 2e-3))) for n in "bcd"]
    sources = [build.at("a", pressure_bar=bar, hvf=build.steps(0.0, 120, 0.5))]
    run = drive(build.gas(0.25, friction_model="colebrook", pipes=pipes, loads=loads, sources=sources))
    assert not run["system/plant/gas_failed"].any()
    supplied, withdrawn, held = (run.every("gas", f"{key}_kg") for key in ("supplied", "withdrawn", "linepack"))
    at_nodes_kg = 5 * 1e-4 * KG_MOL  # each node mixes with 1e-4 mol of its own, which no line pack counts
    assert np.abs(supplied - withdrawn - (held - held[0])).max() < at_nodes_kg


def test_a_friction_factor_that_is_given_holds(drive, build):
    keys = {"sources": [build.at("a", pressure_bar=50.0)], "loads": [build.at("b", flow_kg_s=20.0)]}
    keys["pipes"] = [build.pipe("a", "b")]
    rough, following = (drive(build.gas(0.1, friction_model=name, **keys)) for name in ("rough", "colebrook"))
    assert np.array_equal(rough.frames, following.frames)
