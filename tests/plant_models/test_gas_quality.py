"""Dosers, gas stores, shedding and the quality meters, against ISO 6976's constants and closed forms."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hcng_base.errors import InputError
from scenarios.loading import build_case
from sim.engine.simulation import Simulation

TANK = {"name": "tank", "node": "b", "store_max_mwh": 1.0, "store_initial_mwh": 0.5}
TANK |= {"charge_max_mw": 2.0, "discharge_max_mw": 2.0}


@pytest.fixture(scope="module")
def town(build):
    """50 g/s of methane enter at a, and a pressure source at c takes whatever is left over."""

    def raw(hvf=0.0, hours=0.5, **keys):
        pipes = [build.pipe("a", "b", 0.05, 100.0), build.pipe("c", "d", 0.05, 100.0), build.pipe("b", "d", 0.05, 100)]
        sources = [build.at("a", flow_kg_s=0.05, hvf=hvf), build.at("c", pressure_bar=3.0)]
        given = {"pipes": pipes, "sources": sources, "loads": [build.at("d", power_mw=10.0)]}
        return build.gas(hours, composition={"methane": 1.0}, **(given | keys))

    return raw


def doser(gas, flow_kg_s, **keys):
    return {"name": gas, "node": "a", "gas": gas, "flow_max_kg_s": 0.02, "flow_kg_s": flow_kg_s, **keys}


def test_the_four_indices_of_a_dosed_blend_follow_from_iso_6976s_table(drive, town, reference_data):
    table = pd.read_csv(reference_data / "gas_quality/ISO6976constants2016.csv", index_col="ComponentName")
    parts = table.loc[["methane", "propane", "nitrogen", "hydrogen"]]
    g_mol = parts.MolarMass.to_numpy()
    supplied = 50 / (0.8 * g_mol[0] + 0.2 * g_mol[3])
    moles = np.array([0.8 * supplied, 8 / g_mol[1], 3 / g_mol[2], 0.2 * supplied])
    x = moles / moles.sum()
    z = 1 - (x @ parts.srtb15) ** 2
    gcv, density = x @ parts.Hsupmolar15 / 23.6448 / z, x @ g_mol / 28.96546 * 0.999595 / z
    expected = [gcv, density, gcv / density**0.5, x @ [30, 60, 0, 100] / density**0.5]
    run = drive(town(0.2, dosers=[doser("lpg", 0.008), doser("nitrogen", 0.003)])).assert_sound()
    found = [
        run[f"node/b/{key}"][-1] for key in ("gcv_mj_m3", "relative_density", "wobbe_mj_m3", "combustion_potential")
    ]
    assert found == pytest.approx(expected, rel=3e-4)  # the table has an older summation factor for hydrogen


def test_a_doser_saturates_and_is_paid_for_what_it_feeds(drive, town):
    run = drive(town(dosers=[doser("lpg", 0.0, price_per_t=500)]), {"doser/lpg/flow_kg_s": 0.03}).assert_sound()
    assert run["doser/lpg/flow_kg_s"] == pytest.approx(0.02)
    assert run["system/plant/cost_per_h"] == pytest.approx(0.02 * 3.6 * 500)


def test_a_step_in_composition_is_a_violation_for_an_hour(build, town):
    raw = town(build.steps(0.0, 600, 0.15), hours=2, composition_change_max_per_h=0.1)
    simulation = Simulation(build_case({"format": 1, "name": "step", **raw}))
    change = np.array([simulation.step()["node/a/composition_change_per_h"] for _ in range(120)])
    assert change == pytest.approx(0.15 * (np.abs(np.arange(120) - 39.5) < 30), abs=1e-6)
    assert simulation.summary()["violating_steps_by_kind"]["quality"] in (60, 61)  # b follows a within a step


def test_a_store_is_a_stirred_tank_that_fills_and_then_turns_gas_away(drive, town):
    """It holds 0.5 MWh of methane, and takes in as much of a blend with 20 % of hydrogen."""
    run = drive(town(0.2, hours=1, stores=[TANK | {"charge_mw": 1.0, "charge_efficiency": 0.9}])).assert_sound()
    assert run["gas_store/tank/level_mwh"] == pytest.approx(np.minimum(0.5 + 0.9 * run.time_s / 3600, 1))
    methane, blend = 0.5 / 891.51, 0.5 / (0.8 * 891.51 + 0.2 * 286.15)
    assert run["gas_store/tank/hvf"][-1] == pytest.approx(0.2 * blend / (methane + blend), rel=1e-4)
    assert run["gas_store/tank/overflow_mw"][-1] == pytest.approx(1)


@settings(max_examples=10)
@given(st.lists(st.floats(-1, 3), min_size=6, max_size=6), st.floats(0.7, 1))
def test_any_commands_keep_a_stores_energy_and_range(drive, town, commands, efficiency):
    tank = TANK | {"charge_efficiency": efficiency, "discharge_efficiency": efficiency, "store_min_mwh": 0.3}
    flows = np.reshape(commands, (2, 3)).repeat([10, 10, 11], axis=1)
    inputs = dict(zip(("gas_store/tank/charge_mw", "gas_store/tank/discharge_mw"), flows, strict=True))
    run = drive(town(0.1, stores=[tank]), inputs).assert_sound()
    level_mwh, charge_mw, discharge_mw = (
        run[f"gas_store/tank/{k}"] for k in ("level_mwh", "charge_mw", "discharge_mw")
    )
    assert 60 * np.diff(level_mwh) == pytest.approx((efficiency * charge_mw - discharge_mw / efficiency)[1:], abs=1e-6)
    assert (np.abs(level_mwh - 0.65) < 0.35 + 1e-3).all()


def test_shed_gas_is_unserved_and_priced(drive, build, town):
    load = build.at("d", power_mw=10.0, shed_per_mwh=400, shed_max_share=0.25)
    run = drive(town(loads=[load]), {"load/d/shed_share": 0.5}).assert_sound()
    assert run["load/d/power_mw"] == pytest.approx(7.5)
    assert run["system/plant/unserved_gas_mw"] == pytest.approx(2.5)
    assert run["system/plant/cost_per_h"] == pytest.approx(1000)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"dosers": [doser("butane", 0.0)]}, "gas.*butane.*lpg"),
        ({"stores": [TANK | {"store_initial_mwh": 2}]}, "store_initial_mwh.*store_max_mwh"),
        ({"wobbe_max_mj_m3": 50, "nodes": {"b": {"wobbe_min_mj_m3": 51}}}, "node 'b'.*wobbe_min_mj_m3"),
    ],
)
def test_faulty_keys_are_refused(town, keys, message):
    with pytest.raises(InputError, match=message):
        build_case({"format": 1, "name": "faulty", **town(**keys)})
