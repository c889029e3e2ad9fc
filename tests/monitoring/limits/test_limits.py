"""Each limit of a case, passed by a little less and a little more than the tolerance in docs/runs.md."""

from dataclasses import replace
from math import nan

import numpy as np
import pytest

from monitoring.frames import KINDS
from monitoring.limits.judge import Judge
from monitoring.limits.of_case import case_limits
from plant_models.channels import Channel, Channels
from scenarios.loading import build_case
from sim.engine.simulation import Simulation

PIPE = {"name": "main", "from": "boosted", "to": "town", "length_km": 20.0, "diameter_mm": 500.0, "friction": 0.01}
GAS = {
    "compressibility": 1.0,
    "hvf_max": 0.2,
    "gcv_min_mj_m3": 30.0,
    "wobbe_min_mj_m3": 40.0,
    "wobbe_max_mj_m3": 60.0,
    "relative_density_max": 0.7,
    "nodes": [
        {"name": "entry"},
        {"name": "boosted", "hvf_max": 0.1},
        {"name": "town", "p_min_bar": 30.0, "p_max_bar": 70.0},
    ],
    "pipes": [PIPE | {"flow_max_kg_s": 100.0}],
    "compressors": [{"name": "c", "from": "entry", "to": "boosted", "ratio": 1.2, "flow_max_kg_s": 80.0}],
    "sources": [
        {"name": "import", "node": "entry", "pressure_bar": 50.0, "flow_max_kg_s": 200.0},
        {"name": "well", "node": "town", "flow_kg_s": 10.0, "flow_min_kg_s": 5.0, "flow_max_kg_s": 20.0},
    ],
    "loads": [{"name": "homes", "node": "town", "power_mw": 1500.0}],
}
STATION = {"name": "h2", "bus": 1, "gas_node": "town", "p_max_mw": 100.0, "efficiency": 0.7, "ramp_mw_min": 20.0}
POWER = {
    "grid": {"network": "case5", "generators": "replace", "vm_min_pu": 0.9, "vm_max_pu": 1.1},
    "units": [
        {"name": "slack", "bus": 3, "p_max_mw": 600.0, "balancing": True},
        {"name": "coal", "bus": 4, "p_min_mw": 100.0, "p_max_mw": 600.0, "power_mw": 400.0, "ramp_mw_min": 10.0},
        {"name": "fired", "bus": 2, "p_max_mw": 300.0, "power_mw": 250.0, "gas_node": "town", "efficiency": 0.5},
    ],
    "stations": [STATION | {"store_max_kg": 2e4, "store_initial_kg": 1e4, "inject_max_kg_s": 2.0}],
}
RESERVE = {"response_mw": 0.0, "reserve_up_mw": 30.0, "reserve_down_mw": 20.0}
# kind, channel, bound, and the tolerance with the sign of the forbidden side
LIMITS = [
    ("branch", "branch/BRANCH/flow_mva", 1000, 5),
    ("voltage", "bus/2/vm_pu", 0.9, -0.001),
    ("voltage", "bus/2/vm_pu", 1.1, 0.001),
    ("unit", "unit/slack/asked_mw", 600, 3),
    ("unit", "unit/coal/commanded_power_mw", 100, -3),
    ("unit", "station/h2/commanded_power_mw", 100, 0.5),
    ("ramp", "unit/coal/asked_ramp_mw_min", -10, -0.05),
    ("ramp", "station/h2/asked_ramp_mw_min", 20, 0.1),
    ("reserve", "unit/coal/response_mw", 30, 3),
    ("reserve", "unit/coal/response_mw", -20, -3),
    ("store", "station/h2/overflow_kg_s", 0, 0.01),
    ("store", "station/h2/shortage_kg_s", 0, 0.01),
    ("pressure", "node/town/pressure_bar", 30, -0.05),
    ("pressure", "node/town/pressure_bar", 70, 0.05),
    ("flow", "pipe/main/inflow_kg_s", 100, 0.5),
    ("flow", "pipe/main/outflow_kg_s", -100, -0.5),
    ("flow", "compressor/c/flow_kg_s", 80, 0.4),
    ("flow", "source/import/flow_kg_s", 200, 1),
    ("flow", "source/well/commanded_flow_kg_s", 5, -0.1),
    ("flow", "station/h2/commanded_inject_kg_s", 2, 0.01),
    ("hvf", "node/town/hvf", 0.2, 0.0005),
    ("hvf", "node/boosted/hvf", 0.1, 0.0005),
    ("quality", "node/town/gcv_mj_m3", 30, -0.15),
    ("quality", "node/town/wobbe_mj_m3", 60, 0.2),
    ("quality", "node/town/relative_density", 0.7, 0.0035),
    ("unserved", "load/homes/unserved_mw", 0, 0.001),
    ("unserved", "system/plant/unserved_gas_mw", 0, 0.001),
    ("unserved", "system/grid/lost_load_mw", 0, 0.001),
    ("solver", "system/plant/grid_failed", 0, 0.5),
    ("solver", "system/plant/gas_failed", 0, 0.5),
]


def case_of(**tables):
    return build_case({"format": 1, "name": "limits", "time": {"hours": 1.0}, **tables})


@pytest.fixture(scope="module")
def violated():
    """The kinds broken by a real, sound frame in which one reading is replaced."""
    branches = [branch.name for branch in case_of(gas=GAS, **POWER).network.branches]
    grid = POWER["grid"] | {"branches": [{"name": name, "rating_mva": 1000.0} for name in branches]}
    simulation = Simulation(case := case_of(gas=GAS, **POWER | {"grid": grid}))
    channels = Channels([*simulation.info.channels, *(Channel("unit", "coal", quantity) for quantity in RESERVE)])
    judge = Judge(replace(simulation.info, channels=channels, limits=case_limits(case, channels)))

    def kinds(name, value):
        vector = np.append(simulation.frame.vector, list(RESERVE.values()))
        vector[channels.place(name.replace("BRANCH", branches[0]))] = value
        return judge.frame(vector, 1).violated

    return kinds


def test_every_kind_is_tried():
    assert {row[0] for row in LIMITS} == set(KINDS)


@pytest.mark.parametrize(("kind", "channel", "bound", "tolerance"), LIMITS)
def test_a_limit_fires_only_beyond_its_tolerance(violated, kind, channel, bound, tolerance):
    assert violated(channel, bound + 0.99 * tolerance) == []
    assert violated(channel, bound + 1.01 * tolerance) == [kind]
    assert violated(channel, nan) == [kind]


def test_a_limit_left_out_is_not_checked(violated):
    assert violated("node/entry/pressure_bar", 1000) == []
    assert violated("unit/slack/asked_ramp_mw_min", 1000) == []


def test_a_case_sets_its_own_tolerances():
    limits = Simulation(case_of(gas=GAS, tolerances={"pressure_bar": 2.0, "rating_fraction": 0.1})).info.limits
    tolerances = {limit.channel.name: limit.tolerance for limit in limits}
    assert (tolerances["node/town/pressure_bar"], tolerances["pipe/main/inflow_kg_s"]) == (2, 10)


def test_an_overloaded_network_breaks_its_limits_on_the_plant():
    simulation = Simulation(case_of(gas=GAS | {"loads": [{"name": "homes", "node": "town", "flow_kg_s": 900.0}]}))
    assert simulation.step().violated == ["pressure", "flow", "unserved"]
