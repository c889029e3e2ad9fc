"""The balance of power: droop, shedding, curtailment, islands, and flows without a solution."""

import numpy as np
import pandapower
import pandapower.networks
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hcng_sim import Simulation
from plant_models.grid.sharing import share_out
from scenarios.loading import build_case

LOAD, LOSSES, LOST = (f"system/grid/{what}_mw" for what in ("load", "losses", "lost_load"))
SHORTFALL, FAILED = "system/plant/shortfall_mw", "system/plant/grid_failed"


def chain(tmp_path, loads_mw, x_pu=0.001, **keys):
    """Buses 1, 2, ... in a row, joined by lines of reactance alone, so that nothing is lost."""
    buses = [f"{k} {3 if k == 1 else 1} {mw} 0 0 0 1 1 0 110 1 2 0;" for k, mw in enumerate(loads_mw, 1)]
    lines = [f"{k} {k + 1} 0 {x_pu} 0 0 0 0 0 0 1 -360 360;" for k in range(1, len(loads_mw))]
    text = "function mpc = chain\nmpc.version = '2';\nmpc.baseMVA = 100;\n"
    text += "mpc.bus = [\n{}\n];\nmpc.branch = [\n{}\n];\n".format("\n".join(buses), "\n".join(lines))
    (path := tmp_path / "chain.m").write_text(text + "mpc.gen = [\n1 0 0 999 -999 1 100 1 999 0;\n];\n")
    grid = {"network": str(path), "generators": "replace"} | keys.pop("grid", {})
    return {"format": 1, "name": "chain", "time": {"hours": 0.2}, "grid": grid, **keys}


def unit(name, bus, p_max_mw, **keys):
    return {"name": name, "bus": bus, "p_max_mw": float(p_max_mw), **keys}


def site(bus, mw):
    return {"name": "pv", "bus": bus, "rating_mw": mw, "forecast_mw": mw, "sigma_fraction": 0, "curtailment_per_mwh": 7}


def trip(target, start_s=60, end_s=180):
    return {"kind": "trip", "target": target, "start_s": start_s, "end_s": end_s}


def frames(raw, steps=1):
    simulation = Simulation(build_case(raw), deviation="zero")
    return [simulation.frame, *(simulation.step() for _ in range(steps))]


def outputs(frame, *units):
    return [frame[f"unit/{name}/power_mw"] for name in units]


@given(st.lists(st.tuples(st.floats(0.1, 10), st.floats(0, 10)), min_size=1, max_size=6), st.floats(0, 40))
def test_a_share_is_in_proportion_to_weight_until_it_saturates(members, amount):
    weights, room = np.array(members).T
    parts, left = share_out(amount, weights, room)
    assert parts.sum() == pytest.approx(min(amount, room.sum()), abs=1e-9)
    assert left == pytest.approx(max(amount - room.sum(), 0), abs=1e-9)
    assert parts == pytest.approx(np.minimum(weights * (parts / weights).max(), room), abs=1e-9)


@pytest.mark.parametrize(
    ("load_mw", "expected_mw", "shed_mw"),
    [
        (190, [50, 70, 70], 0),  # 40 MW, shared as 100 / 0.05 to 200 / 0.1
        (290, [50, 100, 140], 0),  # the first saturates
        (380, [80, 100, 200], 0),  # both do, and the balancing unit takes the rest
        (450, [100, 100, 200], 50),
        (130, [50, 40, 40], 0),
    ],
)
def test_droop_shares_first_then_the_balancing_unit_and_then_load_is_shed(tmp_path, load_mw, expected_mw, shed_mw):
    units = [unit("main", 1, 100, balancing=True, power_mw=50)]
    units += [unit("stiff", 1, 100, droop=0.05, power_mw=50), unit("soft", 2, 200, droop=0.1, power_mw=50)]
    frame = frames(chain(tmp_path, [0, load_mw], units=units))[1]
    assert outputs(frame, "main", "stiff", "soft") == pytest.approx(expected_mw, abs=1e-6)
    assert frame[SHORTFALL] == pytest.approx(shed_mw, abs=1e-6)


@pytest.mark.parametrize("network", ["case39", "case118"])
@pytest.mark.parametrize("load_scale", [0.96, 1.03])
def test_shared_imbalance_is_that_of_pandapowers_distributed_slack(network, load_scale):
    net = getattr(pandapower.networks, network)()
    slack = net.ext_grid.iloc[0]
    pandapower.create_gen(net, slack.bus, p_mw=500.0, vm_pu=slack.vm_pu, slack=True)
    net.ext_grid = net.ext_grid.iloc[:0]
    rng = np.random.default_rng(1)
    rating_mw, droop = rng.uniform(1500, 3000, len(net.gen)), rng.uniform(0.03, 0.08, len(net.gen))
    net.gen["slack_weight"] = rating_mw / droop
    names = {label: name for name, label in build_case(kept(network)).network.buses.items()}
    units = [
        unit(f"u{k}", names[row.bus], rating_mw[k], p_min_mw=-999.0, droop=float(droop[k]), balancing=bool(row.slack))
        | {"power_mw": float(row.p_mw), "vm_pu": float(row.vm_pu)}
        for k, row in enumerate(net.gen.itertuples())
    ]
    frame = frames(kept(network, generators="replace", load_scale=load_scale) | {"units": units})[1]

    net.load["scaling"] = load_scale
    pandapower.runpp(net, distributed_slack=True, tolerance_mva=1e-10, numba=False, lightsim2grid=False)
    assert abs(net.res_gen.p_mw - net.gen.p_mw).sum() > 50
    assert outputs(frame, *(row["name"] for row in units)) == pytest.approx(net.res_gen.p_mw.tolist(), abs=1e-6)
    assert [frame[f"bus/{name}/vm_pu"] for name in names.values()] == pytest.approx(
        net.res_bus.vm_pu.tolist(), abs=1e-9
    )
    angles_deg = np.array([frame[f"bus/{name}/va_deg"] for name in names.values()])
    assert np.ptp(np.radians(angles_deg - net.res_bus.va_degree.to_numpy())) < 1e-8


def kept(network, **keys):
    return {"format": 1, "name": network, "time": {"hours": 0.1}, "grid": {"network": network, **keys}}


def test_a_deficit_cuts_all_that_draws_in_proportion_and_the_flows_show_it(tmp_path):
    """200 MW are asked of a unit of 100. A battery's charging is no unserved load."""
    cells = {"name": "cells", "bus": 3, "p_max_mw": 40, "capacity_mwh": 100, "power_mw": -40}
    frame = frames(chain(tmp_path, [0, 100, 60], units=[unit("main", 1, 100, balancing=True)], batteries=[cells]))[1]
    assert (frame["unit/main/power_mw"], frame["unit/main/asked_mw"]) == pytest.approx((100, 200))
    assert (frame[LOAD], frame[SHORTFALL], frame["battery/cells/power_mw"]) == pytest.approx((80, 80, -20))
    assert (frame["branch/1-2/power_mw"], frame["branch/2-3/power_mw"]) == pytest.approx((100, 50))
    assert frame["battery/cells/level_mwh"] == pytest.approx(50 + 20 / 60)
    assert frame.violated == ["unit", "unserved"]


@pytest.mark.parametrize(
    ("load_mw", "main_mw", "coal_mw", "pv_mw"),
    [(150, 20, 80, 50), (70, 20, 50, 0), (45, 20, 0, 25), (10, 0, 0, 0)],
    ids=["curtails", "backs down", "stops a unit", "goes dark"],
)
def test_a_surplus_curtails_then_backs_units_down_then_stops_them(tmp_path, load_mw, main_mw, coal_mw, pv_mw):
    units = [unit("main", 1, 100, p_min_mw=20, balancing=True), unit("coal", 2, 100, p_min_mw=40, power_mw=80)]
    frame = frames(chain(tmp_path, [0, load_mw], units=units, renewables=[site(2, 60)]))[1]
    assert [*outputs(frame, "main", "coal"), frame["renewable/pv/power_mw"]] == pytest.approx([main_mw, coal_mw, pv_mw])
    assert frame["system/plant/cost_per_h"] == pytest.approx(7 * (60 - pv_mw))
    assert frame[LOST] == pytest.approx(0 if main_mw else load_mw)


def test_an_island_takes_its_largest_unit_as_reference_and_comes_back(tmp_path):
    units = [unit("main", 1, 300, balancing=True), unit("small", 2, 30, power_mw=10), unit("large", 3, 60, power_mw=20)]
    day = frames(chain(tmp_path, [10, 25, 25], units=units, events=[trip("branch/1-2")]), 4)
    assert outputs(day[2], "main", "small", "large") == pytest.approx([10, 10, 40])
    assert day[2][LOAD] == pytest.approx(60)
    assert outputs(day[4], "main", "small", "large") == pytest.approx([30, 10, 20])


def test_the_balancing_unit_may_trip(tmp_path):
    units = [unit("main", 1, 300, p_min_mw=10, balancing=True), unit("other", 2, 60, power_mw=20)]
    day = frames(chain(tmp_path, [0, 100], units=units, events=[trip("unit/main")]), 4)
    assert [*outputs(day[2], "main", "other"), day[2][SHORTFALL]] == pytest.approx([0, 60, 40])
    assert day[2].violated == ["unserved"]
    assert outputs(day[4], "main", "other") == pytest.approx([80, 20])


def test_without_a_unit_the_whole_grid_goes_dark_and_comes_back(tmp_path):
    raw = chain(tmp_path, [0, 100], units=[unit("main", 1, 300, balancing=True)], renewables=[site(2, 30)])
    day = frames(raw | {"events": [trip("unit/main")]}, 4)
    assert (day[2][LOST], day[2][LOAD], day[2]["renewable/pv/power_mw"]) == (100, 0, 0)
    assert np.isnan(day[2]["bus/1/vm_pu"])
    assert (day[4][LOST], day[4]["unit/main/power_mw"]) == pytest.approx((0, 70))


def test_an_island_whose_only_unit_is_switched_off_is_dark(tmp_path):
    peaker = unit("peaker", 2, 60, committable=True, on={"time_s": [120, 121], "value": [0, 1]}, power_mw=0)
    raw = chain(tmp_path, [0, 50], units=[unit("main", 1, 300, balancing=True), peaker])
    day = frames(raw | {"events": [trip("branch/1-2", 0, 600)]}, 3)
    assert [frame[LOST] for frame in day] == [0, 50, 50, 0]
    assert day[3]["unit/peaker/power_mw"] == pytest.approx(50)


@pytest.mark.parametrize("load_mw", [101, 300, 5000])
def test_past_the_nose_the_least_load_is_shed_and_the_step_is_flagged(tmp_path, load_mw):
    """A line of reactance X carries at most V² / 2X to a load of unity power factor: 100 MW, at 0.707 pu."""
    raw = chain(tmp_path, [0, 100], x_pu=0.5, units=[unit("main", 1, 9999, balancing=True)])
    raw["grid"]["load_scale"] = load_mw / 100
    frame = frames(raw)[1]
    assert frame[LOAD] == pytest.approx(100, abs=0.05)
    assert frame[LOAD] + frame[SHORTFALL] == pytest.approx(load_mw)
    assert frame["bus/2/vm_pu"] == pytest.approx(0.707, abs=0.02)
    assert frame[FAILED] == 1


def test_supply_that_runs_out_before_the_nose_is_no_failure_of_the_solver(tmp_path):
    frame = frames(chain(tmp_path, [0, 5000], x_pu=0.5, units=[unit("main", 1, 80, balancing=True)]))[1]
    assert (frame[LOAD], frame[FAILED]) == pytest.approx((80, 0))


@settings(max_examples=15)
@given(st.sampled_from(["case5", "case39"]), st.lists(st.floats(1, 10), min_size=2, max_size=2))
def test_a_larger_surge_never_leaves_less_unserved(network, factors):
    def unserved_mw(factor):
        surge = {"kind": "load_surge", "target": "system/grid", "factor": factor, "start_s": 0}
        frame = frames(kept(network) | {"events": [surge]})[1]
        return frame[LOST] + frame[SHORTFALL]

    assert unserved_mw(max(factors)) >= unserved_mw(min(factors)) - 1e-6


def test_a_balancing_unit_gives_no_more_than_the_fuel_that_it_got(tmp_path, build):
    """Its pipe holds about four minutes of fuel. What leaves the pipe is all the fuel that there is."""
    gas = build.gas(pipes=[build.pipe("entry", "plant", 1.0, 200.0)], sources=[build.at("entry", pressure_bar=50.0)])
    fired = unit("main", 1, 300, p_min_mw=50, balancing=True, gas_node="plant", efficiency=0.5)
    loss = {"kind": "supply_loss", "target": "source/entry", "start_s": 60, "end_s": 1800}
    day = frames(chain(tmp_path, [0, 100], units=[fired], events=[loss]) | gas, 40)
    power_mw = np.array([frame["unit/main/power_mw"] for frame in day])
    fuel_mw = 52.0 * np.array([frame["pipe/entry-plant/outflow_kg_s"] for frame in day])
    assert (power_mw[1:] <= 0.5 * np.maximum(fuel_mw[1:], fuel_mw[:-1]) + 1e-3).all()  # a shortage tells a step late
    assert power_mw[29] < 1
    assert day[29][SHORTFALL] + day[29][LOST] == pytest.approx(100 - power_mw[29])
    assert power_mw[-1] == pytest.approx(100)


def test_a_stand_in_without_fuel_hands_the_island_to_the_next_unit(tmp_path, build):
    """So the island is no worse off than if that unit had tripped. With its gas back, it takes over again."""
    gas = build.gas(pipes=[build.pipe("entry", "plant", 1.0, 200.0)], sources=[build.at("entry", pressure_bar=50.0)])
    fired = unit("fired", 2, 300, power_mw=50, gas_node="plant", efficiency=0.5)
    units = [unit("main", 1, 300, balancing=True), fired, unit("diesel", 2, 80, power_mw=10)]
    loss = {"kind": "supply_loss", "target": "source/entry", "start_s": 60, "end_s": 1800}
    day = frames(chain(tmp_path, [0, 100], units=units, events=[loss, trip("unit/main", end_s=3600)]) | gas, 40)
    assert [*outputs(day[29], "fired", "diesel"), day[29][SHORTFALL]] == pytest.approx([0, 80, 20], abs=0.01)
    assert outputs(day[-1], "fired", "diesel") == pytest.approx([90, 10])


def test_a_unit_ramps_down_at_its_own_rate(tmp_path):
    coal = unit("coal", 2, 100, ramp_mw_min=2, ramp_down_mw_min=10, power_mw=50)
    simulation = Simulation(build_case(chain(tmp_path, [0, 200], units=[unit("main", 1, 300, balancing=True), coal])))
    day = [simulation.step({"unit/coal/power_mw": mw}) for mw in (42, 20, 40)]
    assert [(frame["unit/coal/power_mw"], frame.violated) for frame in day] == [
        (42, []),
        (32, ["ramp"]),
        (34, ["ramp"]),
    ]


def test_a_stopping_unit_may_pass_its_ramp_down(tmp_path):
    """Its least output of 60 MW may go within a period of 12 minutes, which is 5 MW/min."""
    falling = {"time_s": [0, 720], "value": [60, 0]}
    coal = unit("coal", 2, 100, p_min_mw=60, ramp_mw_min=9, ramp_down_mw_min=1, committable=True, power_mw=falling)
    coal["on"] = {"time_s": [0, 720], "value": [1, 0]}
    day = frames(chain(tmp_path, [0, 200], units=[unit("main", 1, 300, balancing=True), coal]), 12)
    assert [frame["unit/coal/power_mw"] for frame in day] == pytest.approx(np.arange(60, -1, -5))
    assert not any(frame.violated for frame in day)
