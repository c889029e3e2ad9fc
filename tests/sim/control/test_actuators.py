"""The set-points of optional equipment, as controllers, operators and events meet them."""

import pytest

from hcng_sim import Simulation
from scenarios.checks.targets import Targets
from scenarios.loading import build_case
from sim.control.actuators import Actuators

STORE = {"p_max_mw": 0.2, "max_mwh": 1.0, "initial_mwh": 0.5, "charge_efficiency": 0.9, "discharge_efficiency": 0.8}
HUB = {
    "chp": {"p_max_mw": 0.3, "ramp_mw_min": 0.05, "efficiency": 0.3, "heat_efficiency": 0.5, "power_mw": 0.1},
    "furnace": {"heat_max_mw": 0.4, "efficiency": 0.8},
    "heat_pump": {"p_max_mw": 0.1, "cop": 3.0, "power_mw": 0.05},
    "battery": STORE | {"initial_mwh": 0.0},
    "heat_store": STORE,
}
TANK = {"store_max_mwh": 5.0, "store_initial_mwh": 0.0, "charge_max_mw": 1.0, "discharge_max_mw": 1.0}
STATION = {"p_max_mw": 1.0, "efficiency": 0.7, "store_max_kg": 100.0, "store_initial_kg": 50.0, "inject_max_kg_s": 0.02}
EVERYTHING = {
    "format": 1,
    "name": "everything",
    "time": {"hours": 0.5},
    "grid": {"network": "case33bw", "generators": "replace", "shed_per_mwh": 1000.0},
    "units": [{"name": "substation", "bus": 0, "p_max_mw": 10.0, "balancing": True}],
    "renewables": [{"name": "pv", "bus": 17, "rating_mw": 1.0, "forecast_mw": 0.8, "sigma_fraction": 0.0}],
    "stations": [{"name": "h2", "bus": 5, "gas_node": "a", "mixes_with": "gate", "mixing_hvf": 0.0, **STATION}],
    "hubs": [{"name": "h", "bus": 21, "gas_node": "b", "heat_demand_mw": 0.6, **HUB}],
    "voltage_control": {
        "tap_changers": [{"name": "t", "unit": "substation", "step_pu": 0.01, "position_min": -3, "position_max": 3}],
        "capacitors": [{"name": "c", "bus": 30, "step_mvar": 0.1, "steps": 4, "max_moves_per_day": 2}],
        "inverters": [{"name": "pv", "power_factor_min": 0.8}],
    },
    "gas": {
        "nodes": [{"name": "a"}, {"name": "b"}],
        "pipes": [{"name": "p", "from": "a", "to": "b", "length_km": 1.0, "diameter_mm": 150.0, "friction": 0.02}],
        "sources": [{"name": "gate", "node": "a", "pressure_bar": 4.0}],
        "loads": [{"name": "town", "node": "b", "power_mw": 2.0, "shed_per_mwh": 500.0, "shed_max_share": 0.5}],
        "dosers": [{"name": "lpg", "node": "a", "gas": "lpg", "flow_max_kg_s": 0.002}],
        "stores": [{"name": "tank", "node": "b", **TANK}],
    },
}


@pytest.fixture(scope="module")
def case():
    return build_case(EVERYTHING)


@pytest.mark.parametrize(
    ("name", "asked", "applied", "reason"),
    [
        ("tap_changer/t/position", -2, -2, "ok"),
        ("tap_changer/t/position", 1.4, 1, "saturated"),
        ("capacitor/c/position", 4, 2, "saturated"),
        ("inverter/pv/reactive_mvar", -1.0, -0.8 * 0.75, "saturated"),
        ("hub/h/chp_mw", 0.3, 0.15, "ramp"),
        ("hub/h/heat_pump_mw", 0.0, (0.6 - 0.4 - 0.1 * 0.5 / 0.3) / 3, "heat"),
        ("hub/h/battery_fill_mw", 1.0, 0.2 * 0.9, "saturated"),
        ("hub/h/battery_fill_mw", -0.1, 0.0, "store"),
        ("hub/h/heat_store_fill_mw", -0.1, -0.1, "ok"),
        ("doser/lpg/flow_kg_s", 1.0, 0.002, "saturated"),
        ("gas_store/tank/charge_mw", 0.8, 0.4, "ramp"),
        ("gas_store/tank/discharge_mw", 0.8, 0.0, "store"),
        ("load/town/shed_share", 0.9, 0.5, "saturated"),
        ("bus/17/shed_mw", 1.0, 0.09, "saturated"),
        ("station/h2/inject_kg_s", 0.01, 0.0, "balancing"),
        ("station/h2/mixing_hvf", 0.0, 0.0, "ok"),
    ],
)
def test_the_reply_says_what_was_applied_and_why(case, name, asked, applied, reason):
    simulation = Simulation(case, deviation="zero")
    outcome = Actuators(simulation).outcomes({name: asked}, simulation.step({name: asked}))[name]
    assert outcome == {"asked": asked, "applied": pytest.approx(applied, rel=1e-3, abs=1e-9), "reason": reason}


def test_each_is_described_with_its_range(case):
    described = {row["name"]: (row["min"], row["max"], row["unit"]) for row in Actuators(Simulation(case)).describe()}
    assert described["tap_changer/t/position"] == (-3, 3, "")
    assert described["hub/h/battery_fill_mw"] == (-0.2 / 0.8, 0.2 * 0.9, "MW")
    assert described["doser/lpg/flow_kg_s"] == (0, 0.002, "kg/s")


def test_each_can_stick_and_its_instruments_can_fail(case):
    simulation, targets = Simulation(case), Targets.of_case(case)
    assert set(targets.find("stuck_actuator", "*")) == set(simulation.setpoint_names) - {"unit/substation/power_mw"}
    assert set(targets.find("stuck_sensor", "*")) <= set(simulation.info.channels.names)
    stuck = {"kind": "stuck_actuator", "target": "tap_changer/*/position", "start_s": 0, "value": 2}
    frame = Simulation(build_case(EVERYTHING | {"events": [stuck]})).step()
    assert (frame["tap_changer/t/commanded_position"], frame["bus/0/vm_pu"]) == (0, pytest.approx(1.02))
