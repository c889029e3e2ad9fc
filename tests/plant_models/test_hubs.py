"""Energy hubs, purchases and shedding on the plant, against hand calculations, conservation and pandapower."""

import numpy as np
import pandapower
import pandapower.networks
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hcng_base.errors import InputError
from hcng_sim import Simulation
from scenarios.loading import build_case

STORE = {"p_max_mw": 0.2, "max_mwh": 0.05, "initial_mwh": 0.02, "charge_efficiency": 0.9, "discharge_efficiency": 0.8}
PARTS = {
    "chp": {"p_max_mw": 0.3, "efficiency": 0.3, "heat_efficiency": 0.5, "power_mw": 0.15},
    "furnace": {"heat_max_mw": 0.4, "efficiency": 0.8},
    "heat_pump": {"p_max_mw": 0.1, "cop": 3.0, "power_mw": 0.05},
    "battery": STORE,
    "heat_store": STORE,
}


@pytest.fixture(scope="module")
def feeder(build):
    """Half an hour of case33bw with a hub at the end of a lateral and of a thin pipe. None leaves a part out."""

    def raw(grid=None, **changes):
        hub = {"name": "h", "bus": 21, "gas_node": "b", "heat_demand_mw": 0.6, "power_demand_mw": 0.1, **PARTS}
        gas = {"pipes": [build.pipe("a", "b", 0.2, 50.0)], "sources": [build.at("a", pressure_bar=3.0)]}
        return build.gas(0.5, **gas, loads=[build.at("b", power_mw=0.0)]) | {
            "grid": {"network": "case33bw", "generators": "replace", "branches": [{"name": "20-21"}], **(grid or {})},
            "units": [{"name": "substation", "bus": 0, "p_max_mw": 10.0, "balancing": True}],
            "hubs": [{key: value for key, value in (hub | changes).items() if value is not None}],
        }

    return raw


def hub_of(run):
    return lambda quantity: run[f"hub/h/{quantity}"]


def test_the_furnace_makes_what_the_set_points_leave(drive, feeder):
    run = drive(feeder()).assert_sound()
    hub = hub_of(run)
    assert hub("furnace_heat_mw") == pytest.approx(0.6 - 0.15 * 0.5 / 0.3 - 0.05 * 3)
    assert hub("gas_mw") == pytest.approx(0.15 / 0.3 + 0.2 / 0.8)
    assert run["source/a/power_mw"] == pytest.approx(0.75, rel=1e-4)
    assert hub("power_mw") == pytest.approx(0.1 + 0.05 - 0.15)


def test_beyond_the_furnace_the_pump_and_the_chp_turn_up_and_then_heat_is_unserved(drive, build, feeder):
    raw = feeder(heat_demand_mw=build.steps(0.9, 600, 1.1, 1200, 1.5), heat_store=None)
    hub = hub_of(drive(raw))
    assert hub("heat_pump_mw")[5::10] == pytest.approx([0.25 / 3, 0.1, 0.1])
    assert hub("chp_mw")[5::10] == pytest.approx([0.15, 0.24, 0.3])
    assert hub("unserved_heat_mw")[5::10] == pytest.approx([0, 0, 1.5 - 0.4 - 0.3 - 0.5])
    simulation = Simulation(build_case({"format": 1, "name": "cold", **raw}))
    while not simulation.done:
        simulation.step()
    assert simulation.summary()["unserved_heat_mwh"] == pytest.approx(0.3 / 6)
    assert simulation.summary()["violating_steps_by_kind"]["unserved"] == 10


def test_stores_fill_and_empty_with_their_losses_and_then_turn_flow_away(drive, build, feeder):
    store = STORE | {"fill_mw": build.steps(0.18, 900, -0.25)}
    hub = hub_of(drive(feeder(battery=store, heat_store=store)))
    for key in ("battery", "heat_store"):
        assert hub(f"{key}_level_mwh")[[5, 10, 15, 21, 30]] == pytest.approx([0.035, 0.05, 0.05, 0.025, 0])
        assert hub(f"{key}_mw")[[5, 13, 20, 30]] == pytest.approx([0.18 / 0.9, 0, -0.25 * 0.8, 0])
        assert (hub(f"{key}_overflow_mw")[13], hub(f"{key}_shortage_mw")[30]) == pytest.approx((0.18, 0.25))


SHARES = st.lists(st.floats(-0.2, 1.2), min_size=6, max_size=6).map(np.array)
SPELLS = st.lists(st.booleans(), min_size=6, max_size=6).map(np.array)


@settings(max_examples=8)
@given(
    lacks=st.sets(st.sampled_from(list(PARTS)), max_size=2),
    shares=st.lists(SHARES, min_size=5, max_size=5),
    cut_off=SPELLS,
    starved=SPELLS,
)
def test_power_gas_and_heat_balance_at_each_step(drive, feeder, lacks, shares, cut_off, starved):
    """Whatever is commanded, while the line trips and a neighbour takes more gas than the pipe can carry."""
    spell = np.minimum(np.arange(31) // 5, 5)
    inputs = {"hub/h/heat_demand_mw": 1.5 * shares[0][spell], "load/b/power_mw": 20.0 * starved[spell] * (spell > 0)}
    inputs["branch/20-21/in_service"] = 1.0 - cut_off[spell]
    spans = {"chp_mw": (0, 0.3), "heat_pump_mw": (0, 0.1), "battery_fill_mw": (-0.3, 0.3)}
    spans["heat_store_fill_mw"] = (-0.3, 0.3)
    for (name, (low, high)), share in zip(spans.items(), shares[1:], strict=True):
        if not name.startswith(tuple(lacks)):
            inputs[f"hub/h/{name}"] = low + (high - low) * share[spell]
    run = drive(feeder(**dict.fromkeys(lacks)), inputs)
    hub = hub_of(run)
    assert not (run["system/plant/grid_failed"] + run["system/plant/gas_failed"]).any()

    heat_mw = hub("chp_mw") * 0.5 / 0.3 + 3 * hub("heat_pump_mw") + 0.8 * hub("furnace_gas_mw")
    served_mw = inputs["hub/h/heat_demand_mw"].clip(0) - hub("unserved_heat_mw")
    assert heat_mw == pytest.approx(served_mw + hub("heat_store_mw") + hub("vented_heat_mw"), abs=1e-9)
    assert min(served_mw.min(), hub("vented_heat_mw").min(), hub("furnace_gas_mw").min()) >= -1e-9
    assert not (hub("unserved_heat_mw") * hub("vented_heat_mw")).any()

    taken_mw = 0.1 * ~cut_off[spell] + hub("heat_pump_mw") + hub("battery_mw") - hub("chp_mw")
    assert hub("power_mw") == pytest.approx(taken_mw, abs=1e-9)
    used_mw = 3.715 - 0.09 * cut_off[spell] + taken_mw + run["system/grid/losses_mw"]
    assert run["unit/substation/power_mw"] == pytest.approx(used_mw, abs=1e-6)
    assert run["system/grid/lost_load_mw"] == pytest.approx((0.09 + 0.1) * cut_off[spell])

    assert hub("gas_mw") == pytest.approx(hub("chp_mw") / 0.3 + hub("furnace_gas_mw") + hub("gas_gap_mw"), abs=1e-9)
    withdrawn_mw = np.diff(run["gas/natural_gas/withdrawn_kg"]) / 60 * 52
    returned_mw = np.maximum(-run["source/a/power_mw"], 0)  # as the pipe rings after a load has stopped
    assert withdrawn_mw == pytest.approx((hub("gas_mw") + run["load/b/power_mw"] + returned_mw)[1:], abs=1e-6)
    lacking = hub("unserved_gas_mw") > 1e-9
    assert hub("gas_gap_mw")[1:][~(lacking[1:] | lacking[:-1])] == pytest.approx(0, abs=1e-6)

    for key in {"battery", "heat_store"} - lacks:
        level_mwh, intake_mw = hub(f"{key}_level_mwh"), hub(f"{key}_mw")[1:]
        assert 60 * np.diff(level_mwh) == pytest.approx(np.where(intake_mw > 0, 0.9, 1 / 0.8) * intake_mw, abs=1e-9)
        assert (np.abs(level_mwh - 0.025) <= 0.025 + 1e-12).all()
        assert (np.abs(intake_mw) <= 0.2 + 1e-12).all()


def test_a_hub_short_of_gas_makes_less_power_a_step_later_and_turns_up_its_pump(drive, build, feeder):
    run = drive(feeder(heat_store=None), {"load/b/power_mw": lambda time_s: 20.0 * (time_s > 300)}).assert_sound()
    hub = hub_of(run)
    share = hub("gas_mw") / (hub("gas_mw") + hub("unserved_gas_mw"))
    assert share[-1] < 0.7  # so little that the pump's whole 0.3 MW of heat cannot make up for it
    assert hub("chp_mw")[1:] == pytest.approx(0.15 * share[:-1])
    assert hub("gas_gap_mw")[-1] == pytest.approx(0, abs=1e-6)
    assert hub("unserved_heat_mw")[-1] == pytest.approx(0.6 - 0.3 - 0.45 * share[-1], abs=1e-6)


@pytest.mark.filterwarnings("ignore:tap_dependency_table is missing")
def test_shedding_keeps_the_power_factor_and_is_paid_for_with_the_purchase(drive, feeder):
    raw = feeder(grid={"shed_per_mwh": 1000, "shed_max_fraction": 0.5}, power_demand_mw=0.3)
    raw["units"][0]["price_per_mwh"] = {"time_s": [0, 1800], "value": [-20, 100]}
    run = drive(raw, {"bus/29/shed_mw": 5.0, "bus/17/shed_mw": 0.009, "bus/5/shed_mw": -1.0})
    net = pandapower.networks.case33bw()
    net.load["scaling"] = net.load.bus.map({29: 0.5, 17: 0.9}).fillna(1.0)
    pandapower.create_load(net, 21, 0.2)
    pandapower.runpp(net, numba=False, lightsim2grid=False)
    assert run.every("bus", "vm_pu")[-1] == pytest.approx(net.res_bus.vm_pu.to_numpy(), abs=1e-7)
    assert run["system/grid/lost_load_mw"] == pytest.approx(0.109)
    assert run["system/plant/cost_per_h"] == pytest.approx(np.linspace(-20, 100, 31) * net.res_ext_grid.p_mw[0] + 109)


def test_the_least_shedding_is_a_violation_at_its_bus(feeder):
    simulation = Simulation(build_case({"format": 1, "name": "shed", **feeder(grid={"shed_per_mwh": 1000})}))
    assert "unserved" not in simulation.step().violated
    assert [(v.kind, v.element) for v in simulation.step({"bus/17/shed_mw": 1e-4}).events] == [("unserved", "17")]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"chp": PARTS["chp"] | {"heat_efficiency": 0.8}}, "add up to 1.1"),
        ({"heat_pump": PARTS["heat_pump"] | {"cop": 300}}, "cop"),
        ({"battery": STORE | {"initial_mwh": 1}}, "initial_mwh.*max_mwh"),
        (dict.fromkeys(["chp", "furnace", "heat_pump"]), "heat_demand_mw.*a chp, furnace or heat_pump"),
        ({"grid": {"shed_max_fraction": 0.5}}, "shed_max_fraction.*shed_per_mwh"),
        ({"bus": 40}, "bus.*40"),
        ({"gas_node": "c"}, "gas_node.*c"),
    ],
)
def test_a_faulty_hub_is_refused(feeder, changes, message):
    with pytest.raises(InputError, match=message):
        build_case({"format": 1, "name": "faulty", **feeder(**changes)})
