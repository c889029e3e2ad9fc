"""Who answers the error, and a fixed HVF."""

import numpy as np
import pytest

from dispatch.bands import fit_band
from dispatch.model.core.day import BOTTOM, TOP, Day
from dispatch.model.day_ahead import build_day_ahead
from dispatch.settings import Settings
from dispatch.solvers.ipopt import IpoptSolver
from hcng_sim import NoPlanError
from scenarios.forecast.outlook import Outlook

# Errors that any one device can cover, a gas-fired unit whose reserve is the cheapest, and a source that can follow it.
ROOMY = {
    "renewables.0.forecast_mw": 130,
    "renewables.0.sigma_fraction": 0.02,
    "units.0.reserve_up_per_mwh": 20,
    "units.0.reserve_down_per_mwh": 20,
    "units.1.cost_per_mwh": -30,
    "stations.0.reserve_up_per_mwh": 20,
    "stations.0.reserve_down_per_mwh": 20,
    "units.0.p_min_mw": 100,
    "gas.sources.+": [{"name": "well", "node": "works", "flow_kg_s": 5, "flow_max_kg_s": 8, "price_per_mwh": 30}],
}


def responding(plan):
    return {
        name for name, point in plan.setpoints.items() if np.abs([point.response_high, point.response_low]).max() > 1e-9
    }


@pytest.mark.parametrize(
    ("participants", "device", "sign"),
    [("other-units", "unit/steam/power_mw", -1), ("electrolysers", "station/plant/power_mw", 1)],
)
def test_a_lone_participant_takes_the_whole_error(small_plan, participants, device, sign):
    plan = small_plan("coupled", ROOMY, preset="paper", participants=participants)
    assert responding(plan) == {device}
    assert plan.band.high_mw.max() > 10
    assert sign * plan.setpoints[device].response_high == pytest.approx(plan.band.high_mw, abs=1e-3)
    assert sign * plan.setpoints[device].response_low == pytest.approx(plan.band.low_mw, abs=1e-3)


@pytest.mark.parametrize("preset", ["paper", "default"])
def test_with_nobody_the_plan_is_that_of_a_certain_forecast(small_plan, preset):
    plan = small_plan("coupled", ROOMY, preset=preset, participants="nobody")
    certain = small_plan("coupled", ROOMY | {"renewables.0.sigma_fraction": 0}, preset=preset)
    assert not responding(plan)
    assert plan.costs["reserves"] == 0
    assert plan.cost == pytest.approx(certain.cost, rel=1e-6)


def test_with_everyone_the_gas_side_answers_too_but_curtailment_only_if_allowed(small_plan):
    plan = small_plan("coupled", ROOMY, preset="paper", curtailment_reserve=False)
    assert plan.setpoints["unit/peaker/power_mw"].response_high.min() < -10
    assert plan.setpoints["source/well/flow_kg_s"].response_high.min() < -0.1
    assert "renewable/solar/curtail_mw" not in responding(plan)


@pytest.mark.parametrize("hvf", [0, 0.04])
def test_a_fixed_hvf_is_held_on_the_forecast_and_on_both_edges(small_case, hvf):
    case, settings = small_case("coupled", ROOMY), Settings.of("paper", fixed_hvf=hvf, curtailment_reserve=False)
    outlook = Outlook.of_case(case)
    model = build_day_ahead(Day(case, outlook, fit_band(outlook, settings), settings))
    solver = IpoptSolver(model.program)
    assert solver.solve().solved
    nominal, factor = solver.values(model.gas.node_blend.hvf, model.controls["unit_mw"].factor)
    assert factor[1].min() < -0.5  # the gas-fired unit answers, so the flow of gas changes
    assert nominal == pytest.approx(hvf, abs=1.1e-5)
    for edge in (TOP, BOTTOM):
        assert solver.point[f"gas 0 {edge}"] == pytest.approx(hvf, abs=2.1e-4)


@pytest.mark.slow
def test_a_fixed_hvf_beyond_the_station_is_named_as_the_cause(small_plan):
    with pytest.raises(NoPlanError, match=r"fixed_hvf|store_kg"):
        small_plan("coupled", ROOMY, preset="paper", fixed_hvf=0.19)
