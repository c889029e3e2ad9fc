"""A case without a plan is told which limits conflict, where and when."""

import tomllib
from importlib.resources import files

import pytest

from benchmarks.sturdiness import widened
from dispatch.bands import fit_band
from dispatch.case_keys import case_key
from dispatch.model.core.day import Day
from dispatch.model.day_ahead import build_day_ahead
from dispatch.settings import Settings
from hcng_sim import InputError, NoPlanError, change_case, load_case, make_plan
from scenarios.forecast.outlook import Outlook
from scenarios.loading import build_case


def peak(usual, most):
    """At 02:00 alone."""
    return {"time_s": [3600, 7200, 10800], "value": [usual, most, usual]}


CONFLICTS = {
    "power demand beyond supply": ("grid", {"grid.load_scale": peak(0.5, 1.2)}, ["unit/", "at most", "at 02:00"]),
    "gas demand beyond supply": (
        "gas",
        {"gas.sources.0.flow_max_kg_s": 10},
        ["source/import/flow_kg_s (at most 10)", "load/kilns"],
    ),
    "pipe too thin": ("gas", {"gas.pipes.0.diameter_mm": 150}, ["node/works/pressure_bar (at least 35)", "load/kilns"]),
    "pressure floor too high": ("coupled", {"gas.nodes.1.p_min_bar": 65}, ["node/works/pressure_bar (at least 65)"]),
    "too little reserve": (
        "grid",
        {"grid.load_scale": peak(0.5, 0.97), "renewables.0.sigma_fraction": 0.3, "units.1.p_min_mw": 1},
        ["at 02:00", "at the bottom of the band", "whole forecast error", "`risk`"],
    ),
    "branch too weak": (
        "grid",
        {"grid.branches": [{"name": "0-1", "rating_mva": 10}, {"name": "1-2", "rating_mva": 10}]},
        ["branch/", "(at most 10)"],
    ),
    "store too small": (
        "coupled",
        {"stations.0.p_min_mw": 35, "stations.0.inject_max_kg_s": 0.01, "stations.0.store_max_kg": 1100},
        ["station/plant/store_kg", "station/plant/commanded_power_mw (at least 35)"],
    ),
    "ramp too slow": (
        "grid",
        {"grid.load_scale": peak(0.3, 0.7), "units.0.ramp_mw_min": 1, "units.1.ramp_mw_min": 1},
        ["ramp_mw_min"],
    ),
    "supply above the hydrogen cap": ("gas", {"gas.sources.0.hvf": 0.3}, ["hvf (at most 0.2) by 0.1"]),
}


@pytest.mark.parametrize("conflict", CONFLICTS)
def test_names_the_limits_at_fault(small_plan, conflict):
    base, changes, words = CONFLICTS[conflict]
    with pytest.raises(NoPlanError) as refusal:
        small_plan(base, changes)
    assert [word for word in words if word not in str(refusal.value)] == []
    assert "curtail_mw" not in str(refusal.value)  # negative curtailment is no way out


KEYS = {
    "gas demand beyond supply": "gas.sources.import.flow_max_kg_s",
    "pressure floor too high": "gas.nodes.works.p_min_bar",
    "branch too weak": "grid.branches.0-1.rating_mva",
    "ramp too slow": ".ramp_mw_min",
    "supply above the hydrogen cap": "gas.hvf_max",
}


@pytest.mark.parametrize("conflict", KEYS)
def test_names_the_keys_whose_widening_gives_a_plan(small_case, conflict):
    case = small_case(*CONFLICTS[conflict][:2])
    with pytest.raises(NoPlanError, match=KEYS[conflict]) as refusal:
        make_plan(case, certify=False)
    assert make_plan(widened(case, refusal.value), certify=False).cost > 0


@pytest.mark.parametrize("name", ["demo", "feeder33", "newengland39"])
def test_every_key_that_a_message_may_name_can_be_changed(name):
    case = load_case(name)
    outlook = Outlook.of_case(case)
    limits = build_day_ahead(Day(case, outlook, fit_band(outlook, Settings()), Settings())).program.limits
    keys = {case_key(case, limit.channels[0], side, 1.0) for limit in limits for side in (-1, 1)} - {None}
    assert len(keys) > 12
    for key in keys:
        with pytest.raises(InputError) as refusal:
            change_case(case, {key.path: "?"})
        assert "unknown key" not in str(refusal.value)
        assert "no entry" not in str(refusal.value)


@pytest.mark.parametrize("hvf", [0.22, 0.3, 0.6])
def test_a_supply_above_the_cap_is_named_however_far_above_and_not_blamed_on_the_error(small_plan, hvf):
    with pytest.raises(NoPlanError, match=r"gas\.hvf_max = 0\.2(.|\n)*gas\.sources\.import\.hvf") as refusal:
        small_plan("coupled", {"gas.sources.0.hvf": hvf})
    assert "`risk`" not in str(refusal.value)


def test_no_output_is_said_to_fall_below_zero(small_plan):
    with pytest.raises(NoPlanError) as refusal:
        small_plan(*CONFLICTS["store too small"][:2])
    assert all(found.excess <= found.key.value + 0.01 for found in refusal.value.broken if found.side < 0 and found.key)


def test_advice_leaves_out_what_would_not_help(small_plan):
    with pytest.raises(NoPlanError) as refusal:
        small_plan("gas", {"gas.sources.0.hvf": 0.3})
    assert "`risk`" not in str(refusal.value)
    assert "load/kilns" not in str(refusal.value)


@pytest.mark.slow
def test_a_thin_pipe_in_the_demo_is_traced_to_the_town_behind_it():
    raw = tomllib.loads((files("scenarios") / "cases" / "demo.toml").read_text(encoding="utf-8"))
    next(pipe for pipe in raw["gas"]["pipes"] if pipe["name"] == "hub-town")["diameter_mm"] = 150
    with pytest.raises(NoPlanError, match=r"breaks:\n  - load/town/unserved_share"):
        make_plan(build_case(raw))
