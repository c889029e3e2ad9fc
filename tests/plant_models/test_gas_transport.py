"""Composition along pipes and at nodes, against balances."""

import pytest

GAS_KG_MOL, H2_KG_MOL = 0.6 * 28.96e-3, 2.01588e-3


@pytest.fixture(scope="module")
def front(drive, build):
    raw = build.gas(
        hours=12.0,
        pipes=[build.pipe("discharge", "town", 60.0, 600.0)],
        compressors=[build.link("entry", "discharge", ratio=1.2)],
        sources=[build.at("entry", pressure_bar=50.0, hvf={"time_s": [3600, 3660], "value": [0, 0.1]})],
        loads=[build.at("town", power_mw=2600.0)],
    )
    return drive(raw).assert_sound()


def test_a_load_draws_more_moles_of_a_leaner_blend(front):
    blend_kg_mol = 0.9 * GAS_KG_MOL + 0.1 * H2_KG_MOL
    blend_mj_mol = 0.9 * GAS_KG_MOL * 52 + 0.1 * 0.28615
    assert front["load/town/power_mw"] == pytest.approx(2600.0, rel=1e-3)
    assert front["load/town/flow_kg_s"][-1] == pytest.approx(2600 / blend_mj_mol * blend_kg_mol)


def test_streams_mix_by_moles(drive, build):
    raw = build.gas(
        pipes=[build.pipe("a", "hub"), build.pipe("b", "hub"), build.pipe("hub", "town")],
        sources=[build.at("a", flow_kg_s=30.0), build.at("b", flow_kg_s=0.5, hvf=1.0)],
    )
    raw["gas"]["sources"].append(build.at("town", pressure_bar=50.0))
    run = drive(raw).assert_sound()
    assert run["node/hub/hvf"] == pytest.approx((0.5 / H2_KG_MOL) / (0.5 / H2_KG_MOL + 30 / GAS_KG_MOL))


def test_natural_gases_are_tracked_apart(drive, build):
    raw = build.gas(
        gases=[{"name": "lean", "relative_density": 0.66, "hhv_mj_kg": 42.0}],
        pipes=[build.pipe("a", "town"), build.pipe("b", "town")],
        sources=[build.at("a", pressure_bar=50.0), build.at("b", flow_kg_s=10.0, gas="lean")],
        loads=[build.at("town", flow_kg_s=40.0)],
    )
    run = drive(raw).assert_sound()
    assert run["load/town/power_mw"] == pytest.approx(30 * 52 + 10 * 42)
    assert run["gas/lean/withdrawn_kg"] == pytest.approx(10 * run.time_s)


def test_gas_crosses_a_short_pipe_within_one_step(drive, build):
    raw = build.gas(
        pipes=[build.pipe("a", "b", 0.01), build.pipe("c", "b", 0.01)],
        sources=[build.at("a", pressure_bar=50.0, hvf=build.steps(0.0, 600, 0.2))],
        loads=[build.at("c", flow_kg_s=50.0)],
    )
    run = drive(raw).assert_sound()
    flushed = 2 * run["pipe/a-b/linepack_kg"][10] / (50 * 60)  # the old gas's share of what leaves in that step
    assert run["node/c/hvf"][10:13] == pytest.approx([0.0, 0.2 * (1 - flushed), 0.2], abs=2e-3)


def test_a_pipe_packed_to_many_times_its_start_keeps_its_gases_in_order(drive, build):
    raw = build.gas(
        hours=3.0,
        pipes=[build.pipe("a", "b", 5.0)],
        sources=[
            build.at("a", pressure_bar={"time_s": [0, 7200], "value": [4, 80]}, hvf=build.steps(0.0, 0, 0.3)),
        ],
    )
    run = drive(raw).assert_sound()
    assert run["pipe/a-b/hvf"][-1] == pytest.approx(0.3 * (1 - 4 / 80), rel=1e-3)
    assert run["node/b/hvf"].max() < 1e-6
