"""Nodal prices and the prices of limits, against solving again after a small change and against pandapower's OPF."""

import tomllib

import numpy as np
import pandapower
import pytest
from pandapower.converter.matpower import from_mpc

from hcng_sim import load_plan, make_plan
from scenarios.loading import build_case, find_case

pytestmark = pytest.mark.filterwarnings("ignore:tap_dependency_table is missing")
HOURS = np.array([0.5, *[1.0] * 23, 0.5])


def demo_cost(change):
    raw = tomllib.loads(find_case("demo").read_text())
    change(raw)
    return make_plan(build_case(raw), certify=False).cost


def slope(change, step):
    """Of demo's cost, by central differences."""
    return (demo_cost(lambda raw: change(raw, step)) - demo_cost(lambda raw: change(raw, -step))) / (2 * step)


@pytest.fixture(scope="module")
def insight(plan_file):
    return load_plan(plan_file("demo", certify=False)).insight


@pytest.mark.slow
def test_the_price_of_power_is_the_cost_of_a_little_more_load(insight):
    def draw(raw, mw):
        fixed = {"p_min_mw": -mw, "p_max_mw": -mw, "q_min_mvar": 0, "q_max_mvar": 0}
        raw["units"].append({"name": "probe", "bus": 1, **fixed})

    assert slope(draw, 1.0) == pytest.approx(HOURS @ insight.prices["bus/1/price_per_mwh"], rel=0.02)


@pytest.mark.slow
def test_the_price_of_gas_is_the_cost_of_a_little_more_load(insight):
    def draw(raw, mw):
        load = next(load for load in raw["gas"]["loads"] if load["name"] == "town")
        load["power_mw"]["value"] = [value + mw for value in load["power_mw"]["value"]]

    assert slope(draw, 2.0) == pytest.approx(HOURS @ insight.prices["node/town/price_per_mwh"], rel=0.02)


@pytest.mark.slow
def test_the_price_of_the_hvf_cap_is_what_widening_it_saves(insight):
    def widen(raw, more):
        raw["gas"]["hvf_max"] += more

    saving = sum(limit.saving.sum() for limit in insight.binding if limit.channel.endswith("/hvf") and limit.side > 0)
    assert saving > 0
    assert -slope(widen, 0.001) == pytest.approx(saving, rel=0.02)


@pytest.mark.parametrize("name", ["case5_pjm", "case14_ieee"])
def test_bus_prices_are_those_of_runopp(reference_data, name):
    raw = {"format": 1, "name": name, "time": {"hours": 1}, "grid": {"network": f"pglib_opf_{name}.m"}}
    case = build_case(raw, folder=reference_data / "power_cases")
    prices = make_plan(case, certify=False).insight.prices
    net = from_mpc(str(reference_data / "power_cases" / raw["grid"]["network"]))
    net.ext_grid["controllable"] = True
    pandapower.runopp(net, numba=False)
    found = [prices[f"bus/{bus}/price_per_mwh"][0] for bus in case.network.buses]
    assert found == pytest.approx(net.res_bus.lam_p.tolist(), rel=0.01)


def test_a_dark_bus_has_no_price(small_plan):
    out = [{"name": name, "in_service": {"time_s": [3600, 3660], "value": [1, 0]}} for name in ("0-4", "3-4")]
    prices = small_plan("grid", {"grid.branches": out}).insight.prices["bus/4/price_per_mwh"]
    assert [price is None for price in prices] == [False, False, True, True]
