"""A grid battery through every layer: checked, planned, certified, judged, driven and drawn."""

import csv
import io
import re
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymodbus.client import ModbusTcpClient

import hcng_sim
from hcng_sim import ControllerClient, ControllerLink, InputError, ModbusLink, Simulation, load_plan, make_plan
from scenarios.checks.cautions import cautions
from scenarios.loading import build_case, find_case
from scenarios.toml_files import read_toml
from sim.control.actuators import Actuators
from sim.links.modbus_map import RegisterMap

PAGE = (Path(__file__).parents[2] / "docs/batteries.md").read_text(encoding="utf-8")
POWER, LEVEL = "battery/cells/power_mw", "battery/cells/level_mwh"
STEAM = {"name": "steam", "bus": 3, "p_max_mw": 2000.0, "balancing": True}


def grid_with(hours=1.0, steam=None, grid=None, more=None, **keys):
    """Half of case5's 1,000 MW of load, one unit and one battery, with no gas."""
    cells = {"name": "cells", "bus": 1, "p_max_mw": 60.0, "capacity_mwh": 20.0} | keys
    raw = {"format": 1, "name": "battery", "time": {"hours": hours}, "batteries": [cells]}
    raw["grid"] = {"network": "case5", "generators": "replace", "load_scale": 0.5} | (grid or {})
    return build_case(raw | {"units": [STEAM | (steam or {})]} | (more or {}))


def day_of(simulation, commands_mw=None):
    frames = [simulation.frame]
    for power_mw in commands_mw or [None] * simulation.info.steps:
        frames.append(simulation.step(None if power_mw is None else {POWER: power_mw}))
    return {name: np.array([frame[name] for frame in frames]) for name in frames[0]}


def assert_energy_is_conserved(day, charge_efficiency, discharge_efficiency):
    power_mw = day[POWER][1:]
    in_mwh, out_mwh = (np.cumsum(np.maximum(sign * power_mw, 0)) / 60 for sign in (-1, 1))
    gained_mwh = charge_efficiency * in_mwh - out_mwh / discharge_efficiency
    assert np.abs(day[LEVEL][1:] - day[LEVEL][0] - gained_mwh).max() < 1e-9


@given(
    st.lists(st.tuples(st.floats(-100, 100), st.integers(1, 12)), min_size=1, max_size=5),
    st.sampled_from([(1.0, 1.0), (0.9, 0.8)]),
)
def test_whatever_is_asked_it_keeps_its_range_and_conserves_energy(commands, efficiencies):
    case = grid_with(charge_efficiency=efficiencies[0], discharge_efficiency=efficiencies[1], min_mwh=4.0)
    day = day_of(Simulation(case), [power_mw for power_mw, steps in commands for _ in range(steps)])
    assert_energy_is_conserved(day, *efficiencies)
    assert (np.abs(day[POWER]) <= 60).all()
    assert ((day[LEVEL] >= 4) & (day[LEVEL] <= 20)).all()
    supplied_mw = day["unit/steam/power_mw"] + day[POWER]
    assert supplied_mw == pytest.approx(500 + day["system/grid/losses_mw"], abs=1e-5)
    assert day["system/grid/load_mw"] == pytest.approx(500)


def test_it_empties_when_the_closed_form_says_and_is_judged_and_paid_for():
    """10 MWh give 8 at the terminals, which is 16 minutes at 30 MW."""
    simulation = Simulation(grid_with(discharge_efficiency=0.8, power_mw=30.0, wear_per_mwh=5.0))
    day = day_of(simulation)
    assert day[POWER][1:] == pytest.approx([30] * 16 + [0] * 44, abs=1e-9)
    summary = simulation.summary()
    assert summary["violating_steps_by_kind"]["store"] == 44
    assert summary["cost"] == pytest.approx(5 * 8)


@pytest.mark.parametrize(
    ("keys", "asked", "applied", "reason", "broken"),
    [
        ({}, -25, -25, "ok", []),
        ({"charge_max_mw": 20.0}, -25, -20, "saturated", ["unit"]),
        ({"ramp_mw_min": 10.0}, 25, 10, "ramp", ["ramp"]),
        ({"initial_mwh": 19.9, "charge_efficiency": 0.5}, -25, -12, "store", ["store"]),
        ({"more": {"events": [{"kind": "trip", "target": "battery/cells", "start_s": 0}]}}, 25, 0, "tripped", []),
    ],
)
def test_the_reply_says_what_was_applied_and_why(keys, asked, applied, reason, broken):
    simulation = Simulation(grid_with(**keys))
    frame = simulation.step({POWER: asked})
    outcome = Actuators(simulation).outcomes({POWER: asked}, frame)[POWER]
    assert (outcome["applied"], outcome["reason"], frame.violated) == (pytest.approx(applied), reason, broken)


def test_on_a_dead_bus_it_rests_and_keeps_its_level():
    trips = [{"kind": "trip", "target": f"branch/{name}", "start_s": 60, "end_s": 180} for name in ("0-1", "1-2")]
    day = day_of(Simulation(grid_with(power_mw=6.0, more={"events": trips})), [None] * 4)
    assert day[POWER].tolist() == [6, 6, 0, 0, 6]
    assert day[LEVEL] == pytest.approx([10, 9.9, 9.9, 9.9, 9.8])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"bus": 9}, r"batteries\['cells'\].bus: no bus is named '9'"),
        ({"initial_mwh": 30.0}, r"initial_mwh \(30\) is above capacity_mwh \(20\)"),
        ({"discharge_max_mw": 30.0}, "unknown key; write p_max_mw"),
        ({"grid": {"batteries": []}}, r"write its heading as \[\[batteries\]\]"),
        ({"min_mwh": 20.0}, "leaves none of capacity_mwh"),
        ({"charge_efficiency": 95.0}, "did you mean 0.95"),
    ],
)
def test_a_slip_is_explained(keys, message):
    with pytest.raises(InputError, match=message):
        grid_with(**keys)


def test_it_counts_as_supply_when_a_case_is_checked():
    assert cautions(grid_with(steam={"p_max_mw": 450.0})) == []
    assert "at most 450 MW" in cautions(grid_with(steam={"p_max_mw": 450.0}, p_max_mw=40.0))[0]


@pytest.mark.parametrize(("dear_per_mwh", "moves"), [(40.0, True), (26.0, False)])
def test_it_trades_only_where_the_spread_pays_for_its_losses_and_wear(dear_per_mwh, moves):
    """A MWh bought at 20 gives back 0.81 and wears 1.81, which takes a price of (20 + 1.81) / 0.81 = 26.9."""
    price = {"time_s": [0, 14399, 14400, 28799, 28800], "value": [20.0, 20.0, dear_per_mwh, dear_per_mwh, 20.0]}
    keys = {"charge_efficiency": 0.9, "discharge_efficiency": 0.9, "wear_per_mwh": 1.0, "capacity_mwh": 100.0}
    case = grid_with(hours=12.0, steam={"price_per_mwh": price}, **keys)
    plan = make_plan(case, power_flow="dc", certify=False)
    assert np.ptp(plan.expected[LEVEL]) == pytest.approx(98 if moves else 0, abs=2)
    assert plan.expected[LEVEL][-1] == pytest.approx(50, abs=1e-3)


@pytest.mark.parametrize("initial_mwh", [0.0, 100.0])
def test_one_that_starts_full_or_empty_is_planned_and_certified(initial_mwh):
    site = {"name": "pv", "bus": 2, "rating_mw": 200.0, "forecast_mw": 100.0, "sigma_fraction": 0.05}
    steam = {"price_per_mwh": {"time_s": [0, 7200, 14400, 21600], "value": [20.0, 60.0, 10.0, 50.0]}}
    keys = {"capacity_mwh": 100.0, "initial_mwh": initial_mwh, "charge_efficiency": 0.9}
    plan = make_plan(grid_with(hours=6.0, steam=steam, more={"renewables": [site]}, **keys))
    assert plan.certified
    assert plan.setpoints[POWER].schedule.min() == pytest.approx(-60, abs=0.01)  # it charges fully at the lowest price


@pytest.fixture(scope="module")
def demo():
    """With the battery of the manual's page, and its plan."""
    case = build_case(read_toml(find_case("demo")) | tomllib.loads(re.search(r"```toml\n(.*?)```", PAGE, re.DOTALL)[1]))
    return case, make_plan(case)


def test_on_demo_the_plan_is_certified_and_cheaper_and_the_battery_responds(demo, plan_file):
    _, plan = demo
    assert plan.certified
    assert plan.cost < load_plan(plan_file("demo")).cost - 5000
    assert plan.setpoints[POWER].response_low.max() > 5


@pytest.mark.parametrize("deviation", ["zero", "high", "low"])
def test_on_demo_the_day_is_clean(demo, deviation):
    simulation = Simulation(*demo, deviation=deviation)
    day = day_of(simulation)
    assert simulation.summary()["violation_rate"] == 0
    assert np.ptp(day[LEVEL]) > 50
    assert_energy_is_conserved(day, 0.95, 0.95)


def test_the_report_draws_it_and_the_run_replays(demo, tmp_path):
    hcng_sim.run(*demo, seed=1, out=tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    for text in (
        "<h2>Batteries</h2>",
        "Battery cells: level",
        "With electrolysers and battery charging",
        "Level (MWh)",
    ):
        assert text in page
    assert re.search(r"Supplied: units .*, batteries \d", page)
    assert hcng_sim.replay(tmp_path)["identical"]


def test_a_snapshot_carries_its_level_and_its_power():
    case = grid_with(ramp_mw_min=5.0)
    first, second = Simulation(case), Simulation(case)
    day_of(first, [30.0] * 3)
    second.restore(first.snapshot())
    assert second.plant_state[LEVEL] == pytest.approx(10 - (5 + 10 + 15) / 60)
    assert second.step({POWER: 30.0})[POWER] == 20


def test_it_is_driven_over_zeromq():
    with ControllerLink("tcp://127.0.0.1:0", deadline_ms=20_000, wait_s=60) as link, ThreadPoolExecutor(1) as pool:
        running = pool.submit(hcng_sim.run, grid_with(hours=0.1), controller=link)
        with ControllerClient(link.address) as client:
            levels_mwh = []
            for seen in client:
                levels_mwh.append(seen.frame[LEVEL])
                client.command({POWER: -30.0})
        assert running.result()["fallback_steps"] == 0
    assert levels_mwh == pytest.approx([10, 10.5, 11, 11.5, 12, 12.5])


def test_it_is_driven_over_modbus():
    simulation = Simulation(grid_with())
    rows = csv.DictReader(io.StringIO(RegisterMap(simulation.observe()).csv()))
    address = {(row["table"], row["name"]): int(row["address"]) for row in rows}
    with ModbusLink("127.0.0.1:0", watchdog_ms=60_000, wait_s=0) as link:
        link.start(simulation, True)
        with ModbusTcpClient("127.0.0.1", port=int(link.address.rpartition(":")[2]), timeout=60) as client:
            whole, real = client.DATATYPE.UINT32, client.DATATYPE.FLOAT32
            for name, value, kind in ((POWER, -30.0, real), (f"drive/{POWER}", 1, whole), ("heartbeat", 1, whole)):
                client.write_registers(address["holding", name], client.convert_to_registers(value, kind))
            link.applied(simulation.step(link.decide(simulation.observe()).setpoints))
            registers = client.read_input_registers(address["input", LEVEL], count=2).registers
            assert client.convert_from_registers(registers, real) == 10.5
