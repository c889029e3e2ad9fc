"""A blending station on the plant, against balances of moles, power and money worked by hand."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hcng_base.errors import InputError
from scenarios.loading import build_case
from sim.engine.simulation import Simulation

REACTOR = {"methanation_max_kg_s": 0.5, "methanation_efficiency": 0.9, "methanation_kg_s": 0.4}
GAS_G_MOL, H2_G_MOL = 0.6 * 28.96, 2.01588
MADE_KG_S = 50 * 0.7 / 141.948


def zone(source, **keys):
    return {"gas_node": source, "mixes_with": source, "mixing_hvf": 0.15, "inject_kg_s": 0} | keys


def simulate(raw):
    return Simulation(build_case({"format": 1, "name": "test", **raw}), deviation="zero")


def test_the_grid_supplies_the_compressor_and_the_reactor(drive, build):
    """5 % of 50 MW, and 2 kWh for each of 1,440 kg an hour, weigh on the grid as a larger electrolyser would."""
    own_use = {"compression_fraction": 0.05, "methanation_kwh_kg": 2.0}
    run, larger = (drive(build.coupled(hours=0.1, station=REACTOR | keys)) for keys in (own_use, {"power_mw": 55.38}))
    assert run["station/h2/auxiliary_mw"] == pytest.approx(2.5 + 2.88)
    assert run["unit/slack/power_mw"] == pytest.approx(larger["unit/slack/power_mw"], abs=1e-4)


def test_a_reactor_that_needs_power_stops_while_its_bus_is_dead(drive, build):
    raw = build.coupled(hours=0.1, station=REACTOR | {"methanation_kwh_kg": 2.0})
    run = drive(raw, {f"branch/{name}/in_service": lambda time_s: time_s < 200 for name in ("0-1", "1-2")})
    assert run["station/h2/methanation_kg_s"] == pytest.approx([0.4] * 4 + [0] * 3)


@pytest.mark.parametrize("step_s", [60, 1800])
def test_an_idle_store_loses_its_share_each_hour(drive, build, step_s):
    raw = build.coupled(hours=2, step_s=step_s, station={"self_discharge_per_h": 0.1, "power_mw": 0, "inject_kg_s": 0})
    run = drive(raw)
    assert run["station/h2/store_kg"] == pytest.approx(1e4 * 0.9 ** (run.time_s / 3600))
    assert step_s * run["station/h2/self_discharge_kg_s"][1:].sum() == pytest.approx(1900)


@pytest.mark.parametrize(("sun_mw", "kinds"), [(20, ["branch"]), (100, []), (180, ["branch"])])
def test_export_is_charged_and_judged(build, sun_mw, kinds):
    export = {"wheeling_per_mwh": 7.0, "export_min_mw": 0, "export_max_mw": 100, "compression_fraction": 0.1}
    raw = build.coupled(station=export)
    raw["renewables"][0]["forecast_mw"] = sun_mw
    raw["renewables"].append({"name": "elsewhere", "bus": 2, "rating_mw": 30, "forecast_mw": 30})
    simulation = simulate(raw)
    frame = simulation.step()
    assert frame["station/h2/export_mw"] == pytest.approx(sun_mw - 55)
    assert frame["system/plant/cost_per_h"] == pytest.approx(7 * max(sun_mw - 55, 0))
    assert [found.kind for found in simulation.judge.open_violations() if found.element == "h2"] == kinds


def test_maintenance_is_the_sum_of_its_parts(build):
    prices = {"maintenance_per_mwh": 2, "store_maintenance_per_t": 30, "methanation_maintenance_per_t": 50}
    raw = build.coupled(station=REACTOR | zone("well", mixing_maintenance_per_mwh=0.5) | prices)
    raw["renewables"][0] |= {"forecast_mw": 100, "maintenance_per_mwh": 3}
    frame = simulate(raw).step({"renewable/pv/curtail_mw": 20})
    mixed_kg_s = frame["station/h2/inject_kg_s"]
    blend_mw = 10 * 52 + 141.948 * mixed_kg_s + 0.36 / 8.0635 * 891.5
    expected = 3 * 80 + 2 * 50 + 3.6 * (30 * (MADE_KG_S + mixed_kg_s + 0.4) + 50 * 0.4) + 0.5 * blend_mw
    assert frame["system/maintenance/cost_per_h"] == frame["system/plant/cost_per_h"] == pytest.approx(expected, 1e-4)


@settings(max_examples=15)
@given(st.floats(0, 0.3), st.floats(0, 0.1), st.floats(1, 20), st.floats(0, 0.5))
def test_the_node_behind_a_set_flow_has_the_set_hvf(drive, build, hvf, given_hvf, flow_kg_s, reacted_kg_s):
    """The transport of gas finds the node's HVF, and knows nothing of the controller."""
    raw = build.coupled(hours=0.1, station=REACTOR | zone("well", mixing_hvf=hvf, inject_max_kg_s=2.0))
    inputs = {
        "source/well/hvf": given_hvf,
        "source/well/flow_kg_s": lambda time_s: np.where(time_s < 150, 10, flow_kg_s),
        "station/h2/methanation_kg_s": reacted_kg_s * (hvf >= given_hvf),
    }
    run = drive(raw, inputs).assert_sound()
    assert run["node/well/hvf"] == pytest.approx(max(hvf, given_hvf), abs=1e-6)
    assert run["station/h2/mixing_hvf"] == pytest.approx(max(hvf, given_hvf), abs=1e-9)


def test_a_zone_follows_the_real_flow_of_a_source_that_holds_a_pressure(drive, build):
    loads = [build.at("town", power_mw={"time_s": [0, 7200], "value": [1500, 2000]})]
    raw = build.coupled(hours=3, station=zone("entry"), loads=loads)
    raw["gas"]["sources"][0]["price_per_mwh"] = 20.0
    run = drive(raw).assert_sound()
    gas_kg_s, hydrogen_kg_s = run["source/entry/flow_kg_s"], run["station/h2/inject_kg_s"]
    assert gas_kg_s[-1] > 1.3 * gas_kg_s[0]
    assert hydrogen_kg_s / gas_kg_s == pytest.approx(0.15 / 0.85 * H2_G_MOL / GAS_G_MOL, rel=5e-3)
    assert run["node/entry/hvf"] == pytest.approx(0.15, abs=6e-4)
    assert run["node/boosted/hvf"][0] == pytest.approx(0.15)
    assert run["system/plant/cost_per_h"] == pytest.approx(20 * 52 * gas_kg_s)
    assert np.diff(run["station/h2/store_kg"]) == pytest.approx(60 * (MADE_KG_S - hydrogen_kg_s[1:]), abs=1e-3)


@pytest.mark.parametrize("source", ["well", "entry"])
def test_no_hydrogen_flows_while_the_source_is_out(drive, build, source):
    raw = build.coupled(hours=0.1, station=zone(source))
    run = drive(raw, {f"source/{source}/in_service": lambda time_s: time_s != 120})
    assert (run["station/h2/inject_kg_s"][[1, 2, 4]] > 0).tolist() == [True, False, True]


@pytest.mark.parametrize(
    ("keys", "most_kg_s", "cause"),
    [({"inject_max_kg_s": 0.1}, 0.1, "flow"), ({"store_initial_kg": 0, "power_mw": 25}, MADE_KG_S / 2, "store")],
)
def test_a_zone_that_cannot_hold_saturates_and_violates(build, keys, most_kg_s, cause):
    frame = simulate(build.coupled(station=zone("well", **keys))).step()
    hydrogen, gas = most_kg_s / H2_G_MOL, 10 / GAS_G_MOL
    assert frame["station/h2/mixing_hvf"] == pytest.approx(hydrogen / (hydrogen + gas), rel=1e-4)
    assert frame["station/h2/mixing_shortfall_kg_s"] == pytest.approx(gas * H2_G_MOL * 15 / 85 - most_kg_s, rel=1e-4)
    assert {"hvf", cause} <= set(frame.violated)


def test_a_snapshot_keeps_what_the_zone_has_metered(build):
    raw = build.coupled(station=zone("entry", self_discharge_per_h=0.01, maintenance_per_mwh=1))
    first, second = simulate(raw), simulate(raw)
    for _ in range(3):
        first.step({"station/h2/mixing_hvf": 0.05, "unit/fired/power_mw": 300})
    second.restore(first.snapshot())
    assert (first.step().vector == second.step().vector).all()


def test_a_case_without_these_keys_has_none_of_the_channels(build):
    names = " ".join(simulate(build.coupled(station=REACTOR)).info.channels.names)
    assert not [word for word in ("mixing", "export", "auxiliary", "maintenance") if word in names]


@pytest.mark.parametrize(
    ("keys", "twice", "message"),
    [
        ({"mixing_hvf": 0.1}, False, "mixing_hvf without mixes_with"),
        ({"methanation_kwh_kg": 1}, False, "methanation_kwh_kg without methanation_max_kg_s"),
        ({"self_discharge_per_h": 2}, False, "did you mean 0.02"),
        ({"export_min_mw": 5, "export_max_mw": 1}, False, "is above export_max_mw"),
        (zone("well", inject_kg_s=0.1), False, "sets the injection itself"),
        (zone("well", mixing_hvf=1), False, "holds at most 0.9"),
        (zone("well", mixes_with="wel"), False, "no source is named 'wel'"),
        (zone("well", gas_node="hub"), False, "feeds 'well', not 'hub'"),
        (zone("well"), True, "more than one mixing zone"),
        ({"wheeling_per_mwh": 1}, True, "shares bus '1'"),
    ],
)
def test_what_cannot_work_is_refused(build, keys, twice, message):
    raw = build.coupled(station=keys)
    raw["stations"] += [raw["stations"][0] | {"name": "twin"}] * twice
    with pytest.raises(InputError, match=message):
        build_case(raw)
