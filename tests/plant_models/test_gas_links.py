"""Compressors, regulators, valves and resistors."""

from math import pi

import pytest

RT_J_KG = 8.314462618 * 288.15 / (0.6 * 28.96e-3)


@pytest.fixture
def through(drive, build):
    """Runs a source at `a`, one link from `a` to `b`, and a pipe to a load of 40 kg/s."""

    def run(kind, inputs=None, inlet_bar=50.0, hours=1.0, ends=("a", "b"), **keys):
        raw = build.gas(
            hours,
            **{kind: [build.link(*ends, name="x", **keys)]},
            pipes=[build.pipe("b", "town")],
            sources=[build.at("a", pressure_bar=inlet_bar)],
            loads=[build.at("town", flow_kg_s=40.0)],
        )
        return drive(raw, inputs).assert_sound()

    return run


@pytest.mark.parametrize(
    ("keys", "expected_bar"),
    [
        ({"ratio": 1.3}, 65.0),
        ({"ratio": 1.5, "ratio_max": 1.2}, 60.0),
        ({"outlet_bar": 70.0}, 70.0),
        ({"outlet_bar": 70.0, "ratio_max": 1.2}, 60.0),
        ({"outlet_bar": 40.0}, 50.0),
    ],
)
def test_a_compressor_holds_its_setting_within_its_range(through, keys, expected_bar):
    run = through("compressors", **keys)
    assert run["node/b/pressure_bar"] == pytest.approx(expected_bar, abs=1e-4)
    assert run["compressor/x/ratio"] == pytest.approx(expected_bar / 50, abs=1e-5)
    assert run["compressor/x/flow_kg_s"] == pytest.approx(40.0)


def test_a_compressor_burns_a_share_of_its_flow(through):
    run = through("compressors", ratio=1.3, fuel_fraction=0.02)
    assert run["source/a/flow_kg_s"] == pytest.approx(40.8)
    assert run["compressor/x/fuel_mw"] == pytest.approx(0.8 * 52)


def test_a_compressor_burns_its_isentropic_work_over_its_efficiency(through):
    work_j_kg = 1.3 / 0.3 * RT_J_KG * (1.5 ** (0.3 / 1.3) - 1)
    run = through("compressors", ratio=1.5, efficiency=0.3)
    assert run["compressor/x/fuel_mw"] == pytest.approx(40 * work_j_kg / 0.3 / 1e6)


def test_a_compressor_does_not_run_backwards(through, build):
    run = through("compressors", hours=3.0, ratio=build.steps(1.5, 600, 1.0))
    flow_kg_s = run["compressor/x/flow_kg_s"]
    assert flow_kg_s[11:20] == pytest.approx(0.0)  # the pipe is still above the inlet's pressure
    assert flow_kg_s.min() >= 0
    assert flow_kg_s[-1] == pytest.approx(40.0, rel=1e-4)


def test_a_tripped_compressor_passes_gas_unboosted_and_burns_nothing(through):
    inputs = {"compressor/x/in_service": lambda t: t <= 600}
    run = through("compressors", inputs, hours=3.0, ratio=1.3, efficiency=0.3, fuel_fraction=0.02)
    assert run["node/b/pressure_bar"][-1] == pytest.approx(50.0, abs=1e-4)
    assert run["compressor/x/fuel_mw"][-1] == 0


def test_an_open_bypass_idles_its_compressor(drive, build):
    raw = build.gas(
        hours=2.0,
        compressors=[build.link("a", "b", ratio=1.3)],
        valves=[build.link("a", "b", open=build.steps(0.0, 600, 1.0))],
        pipes=[build.pipe("b", "town")],
        sources=[build.at("a", pressure_bar=50.0)],
        loads=[build.at("town", flow_kg_s=40.0)],
    )
    run = drive(raw).assert_sound()
    assert run["compressor/a-b/flow_kg_s"][[0, -1]] == pytest.approx([40.0, 0.0])
    assert run["valve/a-b/flow_kg_s"][[0, -1]] == pytest.approx([0.0, 40.0], rel=1e-4)


@pytest.mark.parametrize(("inlet_bar", "expected_bar"), [(70.0, 45.0), (40.0, 40.0)])
def test_a_regulator_lowers_pressure_and_never_raises_it(through, inlet_bar, expected_bar):
    run = through("regulators", inlet_bar=inlet_bar, outlet_bar=45.0)
    assert run["node/b/pressure_bar"] == pytest.approx(expected_bar, abs=1e-4)


@pytest.mark.parametrize("inertia", [True, False])
def test_a_regulator_shuts_against_a_higher_pressure_on_a_resting_loop(drive, build, inertia):
    raw = build.gas(
        inertia=inertia,
        compressors=[build.link("a", "boosted", ratio=1.2)],
        regulators=[build.link("b", "reduced", outlet_bar=50.0)],
        pipes=[build.pipe("a", "b", 1.0), build.pipe("boosted", "b"), build.pipe("reduced", "a", 1.0)],
        sources=[build.at("a", pressure_bar=58.0)],
    )
    run = drive(raw).assert_sound()
    assert not run["regulator/b-reduced/flow_kg_s"].any()
    assert run["node/reduced/pressure_bar"] == pytest.approx(58.0)


def test_behind_a_shut_valve_the_load_lives_on_line_pack(through, build):
    run = through("valves", open=build.steps(1.0, 600, 0.0, 1200, 1.0))
    linepack_kg = run["pipe/b-town/linepack_kg"]
    assert run["valve/x/flow_kg_s"][11:21] == pytest.approx(0.0)
    assert linepack_kg[10] - linepack_kg[20] == pytest.approx(40 * 600)
    assert linepack_kg[-1] == pytest.approx(linepack_kg[0], rel=1e-4)


@pytest.mark.parametrize(("ends", "sign"), [(("a", "b"), 1), (("b", "a"), -1)])
def test_a_resistor_loses_pressure_along_the_flow(through, ends, sign):
    fixed = through("resistors", ends=ends, loss_bar=2.0)
    assert fixed["node/b/pressure_bar"] == pytest.approx(48.0, abs=1e-4)
    assert fixed["resistor/x/flow_kg_s"] == pytest.approx(sign * 40.0)

    loss_pa = 10 * (40 / (pi / 4 * 0.3**2)) ** 2 / (2 * 50e5 / RT_J_KG)  # ζ ρ v² / 2, at the inlet's density
    dragging = through("resistors", ends=ends, drag=10.0, diameter_mm=300.0)
    assert dragging["node/b/pressure_bar"] == pytest.approx(50 - loss_pa / 1e5, abs=1e-4)
