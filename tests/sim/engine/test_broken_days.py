"""The bundled cases when things break. They run without a plan, so that no test waits for one."""

from pathlib import Path

import numpy as np
import pytest

from benchmarks.outages import sweep
from hcng_base.arrays import field
from hcng_sim import Simulation, load_case
from scenarios.loading import bundled_cases
from scenarios.schema.script import Event

FAULTS = Path(__file__).parent / "faults"


class Day:
    def __init__(self, case, events=None, injected=(), until_s=86400):
        self.case = load_case(case, events and FAULTS / events)
        simulation = Simulation(self.case, deviation="zero")
        self.channels = simulation.info.channels
        steps = range(until_s // 60)
        self.frames = np.array([simulation.step(events=() if step else injected).vector for step in steps])
        self.summary = simulation.summary()

    def __getitem__(self, name):
        return self.frames[:, self.channels.place(name)]

    def assert_units_in_range(self):
        power_mw = self.frames[:, self.channels.where("unit", "power_mw")]
        assert ((power_mw >= 0) & (power_mw <= field(self.case.units, "p_max_mw"))).all()


def surge(factor, start_s, end_s):
    return [Event(kind="load_surge", target="system/grid", factor=factor, start_s=start_s, end_s=end_s)]


def test_a_surge_beyond_any_power_flow_leaves_more_unserved_than_a_smaller_one():
    larger = Day("newengland39", "surge.toml", until_s=54000)
    smaller = Day("newengland39", injected=surge(1.5, 36000, 50400), until_s=54000)
    assert larger.summary["unserved_power_mwh"] > smaller.summary["unserved_power_mwh"] > 0
    assert np.isfinite(larger.frames).all()
    larger.assert_units_in_range()


def test_on_demo_all_of_a_further_surge_goes_unserved():
    """At night its load is about 665 MW, so half an hour of five times that more is about 1,660 MWh."""
    three, eight = (Day("demo", injected=surge(factor, 1200, 3000), until_s=3600) for factor in (3, 8))
    scale = eight.case.grid.load_scale.at(np.arange(1260, 3001, 60))
    more_mwh = eight.summary["unserved_power_mwh"] - three.summary["unserved_power_mwh"]
    assert more_mwh == pytest.approx(5 * 1000 * scale.sum() / 60, rel=1e-4)
    assert eight["unit/steam/power_mw"].max() == 600


def test_a_feeder_without_its_head_runs_as_an_island_and_recovers():
    day = Day("feeder33", "feeder_head.toml", until_s=1800)
    out = slice(10, 20)
    assert not day["branch/0-1/flow_mva"][out].any()
    assert np.isfinite(day["bus/17/vm_pu"]).all()
    assert day["system/grid/load_mw"][out].min() > 0.5
    assert day["system/plant/shortfall_mw"][-1] == day["system/grid/lost_load_mw"][-1] == 0
    day.assert_units_in_range()


def test_without_gas_the_fired_units_give_nothing():
    day = Day("newengland39", "no_gas.toml")
    fired = [unit for unit in day.case.units if unit.gas_node]
    assert any(unit.balancing for unit in fired)
    assert sum(day[f"unit/{unit.name}/power_mw"][-1] for unit in fired) < 1
    day.assert_units_in_range()


def test_a_surplus_is_curtailed():
    day, plain = Day("rts24", "surplus.toml", until_s=54000), Day("rts24", until_s=54000)
    balancing = next(unit for unit in day.case.units if unit.balancing)
    assert day[f"unit/{balancing.name}/power_mw"].min() >= balancing.p_min_mw
    assert day[f"unit/{balancing.name}/asked_mw"].min() < 0
    sites = day.channels.where("renewable", "power_mw")
    assert day.frames[:, sites].sum() < plain.frames[:, sites].sum()


@pytest.mark.parametrize(
    "case", [name if name == "demo" else pytest.param(name, marks=pytest.mark.slow) for name in bundled_cases()]
)
def test_every_outage_keeps_the_balance_and_the_ranges_and_ends(case):
    worst = sweep(load_case(case), None, pairs=10)
    assert worst.steps_cut > 0
    assert max(worst.imbalance_as_set_mw, worst.imbalance_cut_mw) < 1e-6
    assert (worst.beyond_range_mw, worst.left_dark) == (0, 0)
