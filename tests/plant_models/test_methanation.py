"""Reactors and CO2, against Sabatier's stoichiometry and published emission factors."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hcng_base.errors import InputError
from scenarios.loading import build_case
from sim.control.actuators import Actuators
from sim.engine.simulation import Simulation

REACTOR = {"methanation_max_kg_s": 0.5, "methanation_efficiency": 0.9, "methanation_kg_s": 0.4}
MADE_KG_S = 50 * 0.7 / 141.948  # by the electrolyser


def simulate(raw):
    return Simulation(build_case({"format": 1, "name": "test", **raw}), deviation="zero")


@pytest.mark.parametrize("gas", [{}, {"composition": {"methane": 0.9, "ethane": 0.1}}])
def test_hydrogen_becomes_methane_by_sabatier(drive, build, gas):
    """8.064 kg of hydrogen and 44.01 kg of CO2 give 16.04 kg of methane, of 55.57 MJ/kg."""
    station = REACTOR | {"discharge_efficiency": 0.8, "co2_per_t": 50.0}
    run = drive(build.coupled(station=station, **gas)).assert_sound()
    methane_kg_s, co2_kg_s = 0.36 * 16.04 / 8.064, 0.36 * 44.01 / 8.064
    assert run["station/h2/methane_kg_s"] == pytest.approx(methane_kg_s, rel=5e-4)
    assert run["station/h2/co2_kg_s"] == pytest.approx(co2_kg_s, rel=5e-4)
    assert run["system/plant/cost_per_h"] == pytest.approx(50 * 3.6 * co2_kg_s, rel=5e-4)
    assert run["gas/synthetic_methane/supplied_kg"][-1] == pytest.approx(3600 * methane_kg_s, rel=5e-4)
    assert np.diff(run["station/h2/store_kg"]) == pytest.approx(60 * (MADE_KG_S - 0.65 / 0.8), rel=1e-5)
    bought_mw = run.every("source", "power_mw").sum(axis=1) - run["compressor/entry-boosted/fuel_mw"]
    assert 1900 - bought_mw == pytest.approx(0.25 * 141.95 + methane_kg_s * 55.57, rel=1e-3)


def test_an_idle_reactor_changes_nothing(drive, build):
    plain, idle = (drive(build.coupled(station=keys)) for keys in ({}, {"methanation_max_kg_s": 0.5}))
    for channel in plain.plant.channels:
        assert idle[channel.name] == pytest.approx(plain[channel.name], rel=1e-6, abs=1e-6), channel


@given(st.floats(0, 100), st.floats(-1, 2), st.floats(-1, 2), st.sampled_from([0.0, 50.0, 100.0]))
def test_the_store_balances_and_stays_in_range(drive, build, power_mw, inject_kg_s, methanation_kg_s, initial_kg):
    raw = build.coupled(hours=0.1, station=REACTOR | {"store_max_kg": 100.0, "store_initial_kg": initial_kg})
    asked = {"power_mw": power_mw, "inject_kg_s": inject_kg_s, "methanation_kg_s": methanation_kg_s}
    run = drive(raw, {f"station/h2/{key}": value for key, value in asked.items()}).assert_sound()
    store_kg, power, injected, reacted = (run[f"station/h2/{key}"] for key in ("store_kg", *asked))
    assert (np.abs(store_kg - 50) <= 50 + 1e-9).all()
    assert np.diff(store_kg) == pytest.approx(60 * (power * MADE_KG_S / 50 - injected - reacted)[1:], abs=1e-3)
    assert injected * np.clip(methanation_kg_s, 0, 0.5) == pytest.approx(reacted * np.clip(inject_kg_s, 0, 1))


@pytest.mark.parametrize(("initial_kg", "reason", "kind"), [(1e4, "saturated", "flow"), (0.0, "store", "store")])
def test_a_controller_learns_why_it_got_less(build, initial_kg, reason, kind):
    simulation = simulate(build.coupled(station=REACTOR | {"store_initial_kg": initial_kg}))
    frame = simulation.step(asked := {"station/h2/methanation_kg_s": 0.7})
    assert Actuators(simulation).outcomes(asked, frame)["station/h2/methanation_kg_s"]["reason"] == reason
    assert kind in frame.violated


def test_co2_is_that_of_the_fossil_carbon_burnt(build):
    """Methane gives 44.01 / 16.04 kg of CO2 per kg. Hydrogen gives none, and synthetic methane what it took up."""
    raw = build.coupled(station=REACTOR, composition={"methane": 1.0}) | {"emitted_co2_per_t": 80.0}
    raw["units"][2]["co2_kg_mwh"] = 900.0
    simulation = simulate(raw)
    while not simulation.done:
        frame = simulation.step()
    fossil_t = 3.6 * (frame["source/entry/flow_kg_s"] + frame["source/well/flow_kg_s"]) * 44.01 / 16.04
    assert simulation.summary()["co2_t"] == pytest.approx(fossil_t + 450 * 0.9, rel=2e-4)
    assert simulation.summary()["cost"] == pytest.approx(80 * simulation.summary()["co2_t"])


def test_a_gas_without_a_composition_has_about_the_ipcc_factor_and_a_leak_burns_none(build):
    """IPCC 2006, volume 2, table 1.4: 56.1 t per TJ net (54.3 to 58.3), and net is 0.9 of gross."""
    ends = {"sources": [build.at("a", pressure_bar=50.0)], "loads": [build.at("b", power_mw=1000.0)]}
    leak = {"kind": "leak", "target": "node/b", "flow_kg_s": 5.0, "start_s": 0}
    simulation = simulate(
        build.gas(pipes=[build.pipe("a", "b")], **ends) | {"emitted_co2_per_t": 1.0, "events": [leak]}
    )
    assert simulation.step()["system/co2/net_kg_s"] == pytest.approx(56.1 * 0.9, rel=0.03)


def test_a_case_without_these_keys_has_no_co2(build):
    simulation = simulate(build.coupled())
    assert not [name for name in [*simulation.info.channels.names, *simulation.summary()] if "co2" in name]


def test_keys_that_cannot_apply_are_refused(build):
    with pytest.raises(InputError, match="methanation_kg_s without methanation_max_kg_s"):
        simulate(build.coupled(station={"methanation_kg_s": 0.1}))
    with pytest.raises(InputError, match="that name is taken"):
        simulate(build.coupled(station=REACTOR, gases=[{"name": "synthetic_methane"}]))
