"""A grid as its file means it, on the plant and in a plan: ratings, windings, ties, DC lines and fixed set-points.

The expected values are those of `pandapower.runpp`, on a copy of the network that the test switches by itself.
"""

import numpy as np
import pandapower
import pandapower.networks
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from hcng_base.errors import InputError, NoPlanError
from hcng_sim import Simulation, make_plan, run
from monitoring.console.layout import diagrams
from monitoring.metrics.metric_set import RunMetrics
from scenarios.checks.cautions import cautions
from scenarios.loading import build_case, load_case
from scenarios.saving import save_case
from sim.control.actuators import Actuators

pytestmark = pytest.mark.filterwarnings("ignore:tap_dependency_table is missing")  # from pandapower's own networks
CABLE = {"r_ohm_per_km": 0.25, "x_ohm_per_km": 0.2, "c_nf_per_km": 200}


def case_of(net, grid=None, **tables):
    network = {"network": net}
    if not isinstance(net, str):
        network = {"network": "pandapower", "network_text": pandapower.to_json(net)}
    time = {"hours": 1, "step_s": 900}
    return build_case({"format": 1, "name": "x", "time": time, "grid": network | (grid or {}), **tables})


def solved(net):
    pandapower.runpp(net, numba=False, lightsim2grid=False, init="dc", enforce_q_lims=True)
    return net


def assert_same_voltages(frame, net):
    voltages_pu = frame.vector[frame.channels.where("bus", "vm_pu")]
    np.testing.assert_allclose(voltages_pu, solved(net).res_bus.vm_pu, rtol=0, atol=1e-6)


def loading_gap(case, net):
    """The largest, in points. pandapower gives a three-winding transformer the loading of its most loaded winding."""
    frame = Simulation(case).step()
    found = {}
    for branch in case.network.branches:
        found.setdefault((branch.table, branch.label), []).append(frame[f"branch/{branch.name}/loading_percent"])
    solved(net)
    return np.max([abs(max(own) - net[f"res_{table}"].loading_percent[label]) for (table, label), own in found.items()])


def feeder(**line):
    """A substation at bus 0, and 5 MW at the end of a cable."""
    net = pandapower.create_empty_network()
    pandapower.create_buses(net, 2, vn_kv=20, min_vm_pu=0.9, max_vm_pu=1.1)
    pandapower.create_ext_grid(net, 0)
    pandapower.create_poly_cost(net, 0, "ext_grid", 10)
    pandapower.create_line_from_parameters(net, 0, 1, 12, **CABLE, **{"max_i_ka": 1.0} | line)
    pandapower.create_load(net, 1, 5, 1)
    return net


def three_windings(lv_mw=30.0):
    """63 MVA, with 25 at medium and 38 at low voltage."""
    net = pandapower.create_empty_network()
    for kv in (110, 20, 10):
        pandapower.create_bus(net, kv)
    pandapower.create_ext_grid(net, 0)
    pandapower.create_transformer3w(net, 0, 1, 2, "63/25/38 MVA 110/20/10 kV", tap_pos=2)
    pandapower.create_load(net, 1, 10, 2)
    pandapower.create_load(net, 2, lv_mw, 5)
    return net


def ring():
    """Two cables from bus 0, and a tie 1-2 that is open at a switch."""
    net = feeder()
    pandapower.create_bus(net, 20)
    pandapower.create_load(net, 2, 1, 0.2)
    for ends in ((0, 2), (1, 2)):
        tie = pandapower.create_line_from_parameters(net, *ends, 3, **CABLE, max_i_ka=1.0)
    pandapower.create_switch(net, 2, tie, "l", closed=False)
    return net


@pytest.mark.parametrize(
    "name",
    [
        "create_cigre_network_mv",
        pytest.param("mv_oberrhein", marks=pytest.mark.slow),
        pytest.param("example_multivoltage", marks=pytest.mark.slow),
    ],
)
def test_loading_is_that_of_runpp(name):
    net = getattr(pandapower.networks, name)()
    net.xward["in_service"] = False  # they are refused
    gap = loading_gap(case_of(net if len(net.xward) else name), net)
    print(name, gap)
    assert gap < 0.01


@settings(max_examples=3, deadline=None, derandomize=True, phases=[Phase.generate])
@given(df=st.floats(0.5, 1), parallel=st.integers(1, 3), rated_kv=st.floats(19, 22), tap=st.integers(-5, 5))
def test_loading_follows_derating_parallel_systems_and_rated_voltages(df, parallel, rated_kv, tap):
    net = three_windings()
    far = pandapower.create_buses(net, 2, 20)
    pandapower.create_transformer(net, 0, far[0], "25 MVA 110/20 kV", tap_pos=tap, df=df, parallel=parallel)
    pandapower.create_line_from_parameters(net, *far, 5, **CABLE, max_i_ka=0.3, df=df, parallel=parallel)
    pandapower.create_load(net, far[1], 6, 2)
    net.trafo["vn_lv_kv"] = net.trafo3w["vn_mv_kv"] = rated_kv
    assert loading_gap(case_of(net), net) < 1e-4


@pytest.mark.parametrize(
    ("line", "grid", "limit", "violates"),
    [
        ({"max_i_ka": 0.15}, {}, ("loading_percent", 100), True),  # its 5.2 MVA at 1 pu would do, but not at 0.95
        ({"max_i_ka": 0.2}, {}, ("loading_percent", 100), False),
        ({"max_i_ka": 0.2, "max_loading_percent": 60}, {}, ("loading_percent", 60), True),
        ({"max_i_ka": 0.1}, {"branches": [{"name": "0-1", "rating_mva": 6}]}, ("flow_mva", 6), False),
    ],
)
def test_a_branch_has_one_limit(line, grid, limit, violates):
    simulation = Simulation(case_of(feeder(**line), grid))
    frame = simulation.step()
    assert [(it.channel.quantity, it.bound) for it in simulation.info.limits if it.kind == "branch"] == [limit]
    assert bool(simulation.summary()["violating_steps_by_kind"].get("branch")) == violates
    margins = {m.name: m.samples[0].value for m in RunMetrics(simulation.info).metrics(frame) if "margin" in m.name}
    name, scale = ("branch_margin_voltamperes", 1e6) if grid else ("loading_margin_ratio", 0.01)
    assert margins.keys() == {f"hcng_{name}", "hcng_voltage_margin_ratio"}
    assert margins[f"hcng_{name}"] == pytest.approx(scale * (limit[1] - frame[f"branch/0-1/{limit[0]}"]))


def test_the_report_charts_a_branch_against_the_limit_that_it_is_judged_on(tmp_path):
    run(case_of(feeder(max_i_ka=0.2, max_loading_percent=60)), None, out=tmp_path / "run")
    section = (tmp_path / "run/report.html").read_text("utf-8").rpartition("Branches and voltages")[2]
    assert "limit 60\u00a0%" in section


def test_matpowers_ratings_stay_in_mva():
    assert not [name for name in Simulation(case_of("case5")).info.channels.names if "loading" in name]


@pytest.mark.parametrize("preset", ["default", "paper"])
def test_a_plan_uses_a_current_rating_to_the_full(preset):
    """Power from the substation is cheap. The paper's DC grid takes 60 % of √3 × 20 kV × 0.2 kA as MW."""
    net = feeder(max_i_ka=0.2, max_loading_percent=60)
    pandapower.create_sgen(net, 1, 0, controllable=True, min_p_mw=0, max_p_mw=5)
    pandapower.create_poly_cost(net, 0, "sgen", 50)
    case = case_of(net)
    plan = make_plan(case, preset=preset)
    if preset == "paper":
        assert plan.setpoints["unit/ext_grid0/power_mw"].schedule == pytest.approx(0.6 * 3**0.5 * 4, abs=1e-3)
    else:
        net.sgen["p_mw"] = plan.setpoints["unit/sgen0/power_mw"].schedule[0]
        assert plan.certified
        assert solved(net).res_line.loading_percent[0] == pytest.approx(60, abs=0.01)


def test_each_winding_is_judged_planned_and_drawn():
    net = three_windings(lv_mw=42)
    case = case_of(net)
    simulation = Simulation(case)
    frame = simulation.step()
    assert frame["branch/0-1-2:lv/loading_percent"] == pytest.approx(solved(net).res_trafo3w.loading_percent[0])
    assert frame["branch/0-1-2:hv/power_mw"] == pytest.approx(net.res_trafo3w.p_hv_mw[0])
    assert simulation.summary()["violating_steps_by_kind"]["branch"] == 1
    names = simulation.info.channels.names
    assert min(frame.channels.where("branch")) > names.index("system/renewables/error_mw"), "they are appended"
    with pytest.raises(NoPlanError, match=r"branch/0-1-2:lv/loading_percent \(at most 100\)"):
        make_plan(case)
    links = [(link["from"], link["to"]) for link in diagrams(case)["grid"]["links"]]
    assert links == [("0", "0-1-2"), ("0-1-2", "1"), ("0-1-2", "2")]


@pytest.mark.parametrize(("winding", "lost_mw"), [("mv", 10), ("lv", 30), ("hv", 40), ("*", 40)])
def test_a_winding_trips_and_returns(winding, lost_mw):
    trip = {"kind": "trip", "target": f"branch/0-1-2:{winding}", "start_s": 0, "end_s": 900}
    simulation = Simulation(case_of(three_windings(), events=[trip]))
    assert [simulation.step()["system/grid/lost_load_mw"] for _ in range(2)] == [lost_mw, 0]


def test_a_case_closes_a_tie_that_is_out_of_service(tmp_path):
    branches = [{"name": "20-7", "in_service": 1}, {"name": "6-7", "in_service": 0}]
    save_case(case_of("case33bw", {"branches": branches}), tmp_path / "case.toml")
    case = load_case(tmp_path)
    frame = Simulation(case, make_plan(case, certify=False)).step({"unit/ext_grid0/vm_pu": 1.0})
    net = pandapower.networks.case33bw()
    net.line.loc[[32, 6], "in_service"] = True, False
    assert_same_voltages(frame, net)
    assert frame["branch/20-7/power_mw"] == pytest.approx(0.90, abs=0.005)
    assert frame["system/grid/lost_load_mw"] == 0
    assert cautions(case) == []


def test_a_tie_is_closed_by_its_state_and_not_by_a_rating():
    """The two cases have one fingerprint, since 1 is the default of `in_service`."""
    net = ring()
    for state in ({}, {"in_service": 1}):
        case = case_of(ring(), {"branches": [{"name": "1-2", "rating_mva": 9} | state]})
        net.switch["closed"] = bool(state)
        assert_same_voltages(Simulation(case).step(), net)


def test_a_controller_closes_a_tie_unless_it_has_tripped():
    trip = {"kind": "trip", "target": "branch/1-2", "start_s": 2700}
    case = case_of(ring(), {"branches": [{"name": "1-2", "switchable": True}]}, events=[trip])
    simulation = Simulation(case)
    close = {"branch/1-2/closed": 1.0}
    assert simulation.step()["branch/1-2/flow_mva"] == 0
    net = ring()
    net.switch["closed"] = True
    assert_same_voltages(simulation.step(close), net)
    assert Actuators(simulation).outcomes(close, simulation.frame)["branch/1-2/closed"]["reason"] == "ok"
    assert simulation.plant_state["branch/1-2/closed"] == 1

    resumed = Simulation(case)
    resumed.restore(simulation.snapshot())
    assert resumed.step(close).vector.tobytes() == simulation.step(close).vector.tobytes()

    frame = simulation.step(close)
    assert frame["branch/1-2/flow_mva"] == frame["branch/1-2/closed"] == 0
    assert Actuators(simulation).outcomes(close, frame)["branch/1-2/closed"]["reason"] == "tripped"


def test_a_plan_follows_the_cases_switches_and_a_controller_overrules_it():
    branches = [
        {"name": "1-2", "switchable": True, "in_service": 1},
        {"name": "0-2", "switchable": True, "in_service": 0},
    ]
    case = case_of(ring(), {"branches": branches})
    plan = make_plan(case)
    assert plan.certified
    assert [plan.setpoints[f"branch/{name}/closed"].schedule.tolist() for name in ("1-2", "0-2")] == [[1, 1], [0, 0]]
    simulation = Simulation(case, plan)
    assert simulation.step()["branch/0-2/flow_mva"] == 0
    assert simulation.step({"branch/0-2/closed": 1})["branch/0-2/flow_mva"] > 1


def test_a_switch_between_buses_is_worked_by_the_case_and_by_a_controller():
    net = feeder()
    pandapower.create_load(net, pandapower.create_bus(net, 20), 1)
    pandapower.create_switch(net, 1, 2, "b", closed=False)
    case = case_of(net, {"switches": [{"name": "1-2", "closed": 1}]})
    simulation = Simulation(case, make_plan(case))
    assert cautions(case) == []
    assert {"kind": "switch", "name": "1-2", "from": "1", "to": "2"} in diagrams(case)["grid"]["links"]
    assert simulation.step({"switch/1-2/closed": 0})["system/grid/lost_load_mw"] == 1
    with pytest.raises(InputError, match="no switch between buses is named '2-1'; did you mean '1-2'"):
        case_of(net, {"switches": [{"name": "2-1", "closed": 1}]})
    net.switch["closed"] = True
    assert_same_voltages(simulation.step(), net)


def test_a_tie_without_an_impedance_cannot_be_closed():
    net = ring()
    net.line.loc[2, ["r_ohm_per_km", "x_ohm_per_km", "in_service"]] = 0.0, 0.0, False
    with pytest.raises(InputError, match=r"grid.branches\['1-2'\]: has no impedance"):
        case_of(net, {"branches": [{"name": "1-2", "switchable": True}]})


@pytest.mark.parametrize("controllable", [True, False, None])
def test_a_plan_moves_a_substations_voltage_only_if_the_file_allows_it(controllable):
    """At 1 pu the far end is at 0.95. pandapower's optimal power flow takes a missing column as False."""
    net = feeder()
    net.bus["min_vm_pu"] = 0.98
    net.ext_grid["controllable"] = controllable
    if controllable is None:
        del net.ext_grid["controllable"]
    if controllable:
        assert make_plan(case_of(net)).certified
    else:
        with pytest.raises(NoPlanError, match="bus/1/vm_pu"):
            make_plan(case_of(net))


def test_a_gen_that_is_not_controllable_keeps_its_output_and_voltage():
    net = feeder()
    pandapower.create_gen(net, 1, 2.0, vm_pu=0.99, min_p_mw=0, max_p_mw=9, controllable=False)
    pandapower.create_poly_cost(net, 0, "gen", 1)
    site = {"name": "pv", "bus": "1", "rating_mw": 1, "forecast_mw": 0.5}
    plan = make_plan(case_of(net, renewables=[site]))
    output = plan.setpoints["unit/gen0/power_mw"]
    assert output.schedule == pytest.approx(2.0)
    assert not np.any([output.response_high, output.response_low])
    assert plan.setpoints["unit/gen0/vm_pu"].schedule == pytest.approx(0.99)


def test_joined_infeeds_share_the_supply():
    net = feeder()
    pandapower.create_ext_grid(net, pandapower.create_bus(net, 20))
    pandapower.create_switch(net, 0, 2, "b")
    frame = Simulation(case_of(net)).step()
    given_mw = [frame[f"unit/ext_grid{k}/power_mw"] for k in (0, 1)]
    assert given_mw == pytest.approx(solved(net).res_ext_grid.p_mw.tolist(), abs=1e-6)


def test_the_load_that_is_reported_follows_the_voltage():
    net = feeder()
    net.load[["const_z_p_percent", "const_i_p_percent", "const_z_q_percent"]] = 60.0, 30.0, 100.0
    frame = Simulation(case_of(net)).step()
    assert frame["system/grid/load_mw"] == pytest.approx(solved(net).res_load.p_mw[0], abs=1e-6)
    assert frame["system/grid/load_mw"] < 4.8


def test_a_plan_shares_joined_infeeds_equally_whatever_they_cost():
    net = feeder()
    pandapower.create_ext_grid(net, pandapower.create_bus(net, 20))
    pandapower.create_poly_cost(net, 1, "ext_grid", 30)
    pandapower.create_switch(net, 0, 2, "b")
    plan = make_plan(case_of(net), certify=False)
    planned_mw = [plan.setpoints[f"unit/ext_grid{k}/power_mw"].schedule[0] for k in (0, 1)]
    assert planned_mw == pytest.approx(solved(net).res_ext_grid.p_mw.tolist(), abs=1e-5)


@pytest.mark.parametrize(("p_mw", "generators"), [(2.0, "keep"), (-1.0, "replace")])
def test_a_dc_line_is_a_pair_of_injections(p_mw, generators, tmp_path):
    net = ring()
    pandapower.create_dcline(net, 2, 1, p_mw, 2.0, 0.05, vm_from_pu=0.995, vm_to_pu=0.97)
    own = [{"name": "infeed", "bus": "0", "p_max_mw": 20, "balancing": True}] * (generators == "replace")
    save_case(case_of(net, {"generators": generators}, units=own), tmp_path / "case.toml")
    case = load_case(tmp_path)
    plan = make_plan(case, certify=False)
    frame = Simulation(case, plan).step({f"unit/{'infeed' if own else 'ext_grid0'}/vm_pu": 1.0})
    assert_same_voltages(frame, net)
    drawn_mw = [-frame[f"unit/dcline0_{end}/power_mw"] for end in ("from", "to")]
    assert drawn_mw == pytest.approx([net.res_dcline.p_from_mw[0], net.res_dcline.p_to_mw[0]])


def test_pandapowers_placeholder_for_an_unrated_transformer_is_no_rating():
    """MATPOWER's case_ieee30 rates no branch, and pandapower's copy gives each transformer 99.999 MVA."""
    case = build_case({"format": 1, "name": "ieee30", "grid": {"network": "case_ieee30"}})
    assert np.isnan([branch.rating_mva for branch in case.network.branches]).all()
