"""Whatever a user brings must plan, and the plan must keep every limit on the plant."""

import pytest

from hcng_sim import InputError, Simulation, make_plan
from scenarios.loading import build_case


def pipe(start, end, **more):
    size = {"length_km": 20, "diameter_mm": 400, "friction": 0.01}
    return {"name": f"{start}-{end}", "from": start, "to": end, **size, **more}


def switch(at_s, before, after):
    return {"time_s": [at_s, at_s + 60], "value": [before, after]}


def behind(kind, *links):
    """The source feeds the main pipe through these links."""
    return {
        "gas.nodes.+": [{"name": "yard"}],
        "gas.pipes.0.from": "yard",
        f"gas.{kind}": [{"name": f"k{i}", "from": "terminal", "to": "yard", **link} for i, link in enumerate(links)],
    }


def bypass(opening):
    """A second way to the works, through a valve."""
    return {
        "gas.nodes.+": [{"name": "yard"}],
        "gas.pipes.+": [pipe("terminal", "yard")],
        "gas.valves": [{"name": "tie", "from": "yard", "to": "works", "open": opening}],
    }


def trips(*names, at_s=5400):
    return {"grid.branches": [{"name": name, "in_service": switch(at_s, 1, 0)} for name in names]}


FIELD = {"name": "field", "node": "works", "flow_kg_s": 5, "flow_max_kg_s": 10, "price_per_mwh": 20}
DARK = {"bus/4/vm_pu has no value, as where a bus is cut off from every unit"}
SPARE = {"name": "spare", "bus": 4, "p_max_mw": 50, "cost_per_mwh": 5}
FEEDER = {
    "grid": {"network": "case33bw"},
    "units": None,
    "renewables": [{"name": "roofs", "bus": 17, "rating_mw": 1, "forecast_mw": 0.5}],
}
KINDS = {
    "coupled": ("coupled", {}),
    "gas only": ("gas", {}),
    "grid only": ("grid", {}),
    "kept generators": ("grid", {"grid.generators": "keep", "units": None}),
    "no renewables": ("coupled", {"renewables": None}),
    "wind": ("coupled", {"renewables.0.kind": "wind", "renewables.0.forecast_mw": 120}),
    "no stations": ("coupled", {"stations": None}),
    "flow source": ("coupled", {"gas.sources.+": [FIELD]}),
    "only a flow source": (
        "gas",
        {"gas.nodes.0.initial_bar": 60, "gas.sources": [FIELD | {"node": "terminal", "flow_max_kg_s": 40}]},
    ),
    "only a fixed flow source": (
        "gas",
        {
            "gas.nodes.0.initial_bar": 60,
            "gas.sources": [{"name": "field", "node": "terminal", "flow_kg_s": 18}],
        },
    ),
    "two pressure sources": (
        "coupled",
        {
            "gas.nodes.+": [{"name": "port"}],
            "gas.pipes.+": [pipe("port", "works")],
            "gas.sources.+": [{"name": "ships", "node": "port", "pressure_bar": 60}],
        },
    ),
    "one node": ("coupled", {"gas.nodes": [{"name": "works"}], "gas.pipes": None, "gas.sources.0.node": "works"}),
    "load in kg/s": ("coupled", {"gas.loads.0.power_mw": None, "gas.loads.0.flow_kg_s": 18}),
    "no gas load": ("gas", {"gas.loads": None}),
    "rising gas load": ("gas", {"gas.loads.0.power_mw": {"time_s": [0, 10800], "value": [500, 2500]}}),
    "falling supply pressure": ("gas", {"gas.sources.0.pressure_bar": {"time_s": [0, 10800], "value": [60, 58]}}),
    "dead end": ("coupled", {"gas.nodes.+": [{"name": "stub"}], "gas.pipes.+": [pipe("works", "stub")]}),
    "two natural gases": (
        "coupled",
        {
            "gas.gases": [{"name": "lean", "relative_density": 0.64, "hhv_mj_kg": 42}],
            "gas.sources.+": [FIELD | {"gas": "lean"}],
        },
    ),
    "source with hydrogen": ("coupled", {"gas.sources.0.hvf": 0.15}),
    "elevation": ("coupled", {"gas.nodes.1.elevation_m": 800}),
    "outlet compressor": ("coupled", behind("compressors", {"outlet_bar": 70, "efficiency": 0.3})),
    "free outlet compressor": ("gas", behind("compressors", {"outlet_bar": 70, "ratio_max": 1.5, "efficiency": 0.3})),
    "parallel compressors": ("gas", behind("compressors", *[{"ratio": 1.2, "ratio_max": 1.5, "efficiency": 0.3}] * 2)),
    "regulator": ("coupled", behind("regulators", {"outlet_bar": 50})),
    "regulator wide open": ("gas", behind("regulators", {"outlet_bar": 70})),
    "regulator held shut": (
        "gas",
        {"gas.regulators": [{"name": "standby", "from": "terminal", "to": "works", "outlet_bar": 40}]},
    ),
    "idle regulator": (
        "gas",
        {
            "gas.nodes.+": [{"name": "stub"}],
            "gas.regulators": [{"name": "r", "from": "works", "to": "stub", "outlet_bar": 20}],
        },
    ),
    "valve that closes": ("coupled", bypass(switch(5400, 1, 0))),
    "node behind a shut valve": (
        "gas",
        {"gas.nodes.+": [{"name": "stub"}], "gas.valves": [{"name": "v", "from": "works", "to": "stub", "open": 0}]},
    ),
    "drag resistor": ("gas", behind("resistors", {"drag": 20, "diameter_mm": 300})),
    "fixed resistor": ("gas", behind("resistors", {"loss_bar": 2})),
    "reversed pipe": ("coupled", {"gas.pipes.0.from": "works", "gas.pipes.0.to": "terminal"}),
    "loop": (
        "coupled",
        {"gas.nodes.+": [{"name": "yard"}], "gas.pipes.+": [pipe("terminal", "yard"), pipe("works", "yard")]},
    ),
    "low pressure": (
        "gas",
        {"gas.sources.0.pressure_bar": 1.1, "gas.nodes.1.p_min_bar": 1.03, "gas.loads.0.power_mw": 5},
    ),
    "branch trips": ("grid", trips("0-1")),
    "no costs": (
        "coupled",
        dict.fromkeys(["units.0.cost_per_mwh", "units.1.cost_per_mwh", "gas.sources.0.price_per_mwh"])
        | {"renewables.0.curtailment_per_mwh": None},
    ),
    "1 hour": ("coupled", {"time.hours": 1}),
    "23 hours": ("coupled", {"time.hours": 23}),
    "25 hours": ("coupled", {"time.hours": 25}),
    "15-minute periods": ("coupled", {"time.period_s": 900}),
    "distribution grid": ("grid", FEEDER),
}
QUICK = {"coupled", "wind", "two natural gases", "one node", "branch trips", "1 hour"}
QUICK |= {kind for kind, (base, _) in KINDS.items() if base == "gas"}


@pytest.mark.parametrize("kind", [k if k in QUICK else pytest.param(k, marks=pytest.mark.slow) for k in KINDS])
def test_plans_and_is_certified(small_case, kind):
    assert make_plan(small_case(*KINDS[kind])).certificate.still_broken == []


@pytest.mark.slow
@pytest.mark.parametrize("risk", [0.01, 0.3])
def test_a_plan_at_any_risk_runs_clean_at_both_edges_of_its_band(small_case, risk):
    case = small_case("coupled")
    plan = make_plan(case, risk=risk)
    assert plan.certified
    for deviation in ("high", "low"):
        simulation = Simulation(case, plan, deviation=deviation)
        while not simulation.done:
            simulation.step()
        assert simulation.summary()["violation_rate"] == 0


def test_a_plan_that_cannot_restore_the_line_pack_says_so(small_plan, caplog):
    small_plan(*KINDS["falling supply pressure"])
    assert "MWh less in the pipes" in caplog.text


def test_with_every_supply_fixed_the_day_starts_at_the_initial_pressure(small_plan):
    pressure_bar = small_plan(*KINDS["only a fixed flow source"]).expected["node/terminal/pressure_bar"]
    assert pressure_bar[0] == pytest.approx(60)
    assert pressure_bar[-1] > 60.5  # 18 kg/s go in, and 900 MW are 17.3 kg/s


@pytest.mark.parametrize(
    ("base", "changes", "setpoint", "least_mw", "broken"),
    [
        ("grid", {"units.+": [SPARE]}, "unit/spare/power_mw", 0, set()),
        ("coupled", {"stations.0.bus": 4, "stations.0.p_min_mw": 5}, "station/plant/power_mw", 5, DARK),
    ],
)
def test_a_device_that_is_cut_off_is_planned_idle(small_case, base, changes, setpoint, least_mw, broken):
    """On the plant a unit holds its bus up. Without one the bus has no voltage: a violation that no plan can mend."""
    plan = make_plan(small_case(base, trips("0-4", "3-4") | changes))
    assert plan.setpoints[setpoint].schedule[0] > 4
    assert plan.setpoints[setpoint].schedule[2:] == pytest.approx(least_mw, abs=1e-6)
    assert set(plan.certificate.still_broken) == broken


def test_a_site_that_is_cut_off_is_planned_curtailed(small_plan):
    plan = small_plan("grid", trips("0-4", "3-4") | {"renewables.0.bus": 4})
    assert plan.setpoints["renewable/solar/curtail_mw"].schedule == pytest.approx([0, 0, 100, 100], abs=0.01)


def test_a_starting_pressure_beside_a_held_one_is_followed_without_a_plan_and_refused_by_one(small_case):
    case = small_case("gas", {"gas.nodes.1.initial_bar": 55})
    assert Simulation(case).frame["node/works/pressure_bar"] == pytest.approx(55, abs=0.01)
    with pytest.raises(InputError, match="initial_bar of 'works', since a source holds the pressure"):
        make_plan(case)


def test_a_unit_too_small_to_hold_its_voltage_is_planned_at_its_reactive_limit():
    """CIGRE's medium-voltage grid sits near 0.93 pu at bus 8, and has no voltage limits that would free a set-point."""
    unit = {"name": "engine", "bus": "Bus 8", "p_max_mw": 0.4, "q_min_mvar": -0.16, "q_max_mvar": 0.2}
    grid = {"network": "create_cigre_network_mv"}
    case = build_case({"format": 1, "name": "small", "time": {"hours": 2}, "grid": grid, "units": [unit]})
    plan = make_plan(case)
    frame = Simulation(case, plan).frame
    assert plan.certified
    assert frame["unit/engine/reactive_mvar"] == pytest.approx(0.2)
    assert plan.setpoints["unit/ext_grid0/power_mw"].schedule[0] == pytest.approx(
        frame["unit/ext_grid0/power_mw"], abs=1e-4
    )
