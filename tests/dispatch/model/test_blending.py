"""Planning a blending station, against hand calculations and the plant."""

import numpy as np
import pandas as pd
import pytest

from hcng_base.errors import InputError, NoPlanError
from hcng_sim import Simulation, make_plan

CALM = {"renewables.0.forecast_mw": 200, "renewables.0.sigma_fraction": 0}
STIFF = {"units.0.p_min_mw": 0}
ZONE = {"gas_node": "terminal", "mixes_with": "import", "mixing_hvf": 0.05}
SET_FLOW = {"gas.sources.0.pressure_bar": None, "gas.sources.0.flow_kg_s": 17, "gas.sources.0.flow_max_kg_s": 40}
SET_FLOW |= {"gas.nodes.0.initial_bar": 60, "gas.nodes.0.p_max_bar": 65}
# The gas-fired unit alone can answer the error, so the source's flow must follow it.
FIRED = {"units.0.p_min_mw": 0, "units.0.reserve_up_per_mwh": 90, "units.0.reserve_down_per_mwh": 90}
FIRED |= {"stations.0.reserve_up_per_mwh": 90, "stations.0.reserve_down_per_mwh": 90, "renewables.0.forecast_mw": 100}


def station(**keys):
    return {f"stations.0.{key}": value for key, value in keys.items()}


def run(case, plan, deviation="zero"):
    simulation = Simulation(case, plan, deviation=deviation)
    rows = [simulation.frame.vector, *(simulation.step().vector for _ in range(simulation.info.steps))]
    return simulation.summary(), pd.DataFrame(rows, columns=simulation.info.channels.names)


def test_the_plan_makes_up_what_the_store_loses(small_plan):
    """It is cheapest to refill late. So 1,000 kg become about 729, and the plan adds little more than the rest."""
    plan = small_plan("coupled", CALM | STIFF | station(self_discharge_per_h=0.1), power_flow="dc")
    time_h = np.linspace(0, 3, 3001)
    made_kg_h = np.interp(time_h, range(4), plan.setpoints["station/plant/power_mw"].schedule) * 0.7 * 3600 / 141.948
    sent_kg_h = np.interp(time_h, range(4), plan.setpoints["station/plant/inject_kg_s"].schedule) * 3600
    assert np.trapezoid((made_kg_h - sent_kg_h) * 0.9 ** (3 - time_h), time_h) == pytest.approx(271, rel=1e-3)


def test_the_export_limit_curtails_and_wheeling_is_paid(small_plan):
    """Of 200 MW, the electrolyser takes 40, its compressor 4, and the grid 100."""
    changes = station(export_max_mw=100, wheeling_per_mwh=5, compression_fraction=0.1, maintenance_per_mwh=2)
    plan = small_plan("coupled", CALM | STIFF | changes | {"renewables.0.maintenance_per_mwh": 1}, power_flow="dc")
    assert plan.setpoints["renewable/solar/curtail_mw"].schedule == pytest.approx(56, abs=0.05)
    assert plan.setpoints["unit/steam/power_mw"].schedule == pytest.approx(400, abs=0.05)
    assert plan.costs["wheeling"] == pytest.approx(3 * 5 * 100, rel=1e-3)
    assert plan.costs["maintenance"] == pytest.approx(3 * (2 * 40 + 144), rel=1e-3)


def test_the_export_keeps_room_for_how_the_error_is_spread(small_plan):
    """Two like sites with σ = 10 MW and a correlation of 0.8 differ from half their total by σ √0.1 each."""
    twin = {"name": "twin", "bus": 2, "rating_mw": 200, "forecast_mw": 100, "sigma_fraction": 0.1}
    changes = STIFF | {"renewables.0.forecast_mw": 100, "renewables.+": [twin]} | station(export_max_mw=50)
    plan = small_plan("coupled", changes, power_flow="dc")
    taken = (plan.setpoints[name] for name in ("station/plant/power_mw", "renewable/solar/curtail_mw"))
    top_mw = 100 + plan.band.high_mw / 2 - sum(point.schedule + point.response_high for point in taken)
    assert top_mw == pytest.approx(50 - 3.1269 * 10 * 0.1**0.5, abs=0.05)


def test_constant_z_changes_z_and_nothing_else(small_plan):
    """It plans as if the gas itself had the Z of natural gas at the source's pressure, line pack included."""
    day = {"gas.loads.0.power_mw": {"time_s": [0, 3600, 10800], "value": [900, 2600, 900]}}
    day |= {"gas.composition": {"methane": 1.0}}
    z = 0.888  # of methane at 60 bar and 15 °C, by GERG-2008
    real, constant, liu, reference = (
        small_plan("gas", day | changes, **settings).expected["node/works/pressure_bar"]
        for changes, settings in (
            ({}, {}),
            ({}, {"constant_z": True}),
            ({}, {"real_gas": False}),
            ({"gas.compressibility": z}, {}),
        )
    )
    assert constant == pytest.approx(reference, abs=0.01)
    assert min(abs(real - constant).max(), abs(liu - constant).max()) > 0.05


def test_power_drawn_from_the_grid_earns_no_wheeling(small_plan):
    changes = station(p_min_mw=30, wheeling_per_mwh=5) | {"renewables.0.forecast_mw": 10}
    assert small_plan("coupled", CALM | STIFF | changes, power_flow="dc").costs["wheeling"] == pytest.approx(0, abs=0.1)


@pytest.mark.parametrize("source", [SET_FLOW, {}], ids=["flow", "pressure"])
def test_the_plant_bears_out_a_whole_station(small_case, source):
    keys = {"compression_fraction": 0.05, "self_discharge_per_h": 0.02, "wheeling_per_mwh": 4, "export_max_mw": 90}
    keys |= {"maintenance_per_mwh": 3, "store_maintenance_per_t": 100, "mixing_maintenance_per_mwh": 1}
    keys |= {"methanation_max_kg_s": 0.1, "methanation_kwh_kg": 3, "methanation_maintenance_per_t": 50}
    keys |= {"store_max_kg": 500, "store_initial_kg": 250}
    case = small_case("coupled", FIRED | source | station(**ZONE, **keys))
    plan = make_plan(case, curtailment_reserve=False)
    assert plan.certified
    (summary, nominal), (high_summary, high), (low_summary, low) = (run(case, plan, d) for d in ("zero", "high", "low"))
    assert [its["violation_rate"] for its in (summary, high_summary, low_summary)] == [0, 0, 0]
    assert summary["cost"] == pytest.approx(plan.cost, rel=0.01)
    assert nominal["system/maintenance/cost_per_h"][1:].sum() / 60 == pytest.approx(plan.costs["maintenance"], rel=0.01)
    assert nominal["station/plant/store_kg"][::60].tolist() == pytest.approx(
        plan.expected["station/plant/store_kg"], abs=8
    )
    assert low["station/plant/inject_kg_s"].mean() > 1.05 * high["station/plant/inject_kg_s"].mean()
    for frames in (nominal, high, low):
        assert frames["node/terminal/hvf"].to_numpy() == pytest.approx(0.05, abs=5e-4)


@pytest.mark.parametrize("source", [SET_FLOW, {}], ids=["flow", "pressure"])
def test_the_envelopes_hold_the_store_with_no_help_from_certification(small_case, source):
    """The store is so small that the zone's response has to be held back, or offset by the electrolyser's."""
    case = small_case("coupled", FIRED | source | station(**ZONE, store_max_kg=70, store_initial_kg=35))
    plan = make_plan(case, curtailment_reserve=False, certify=False, power_flow="dc")
    (high_summary, high), (low_summary, low) = run(case, plan, "high"), run(case, plan, "low")
    assert 60 * (low["station/plant/inject_kg_s"] - high["station/plant/inject_kg_s"]).sum() > 10
    assert [its["violating_steps_by_kind"]["store"] for its in (high_summary, low_summary)] == [0, 0]


def test_a_zone_beyond_its_electrolyser_has_no_plan(small_plan):
    with pytest.raises(NoPlanError, match="station/plant/"):
        small_plan("coupled", CALM | STIFF | station(**ZONE | {"mixing_hvf": 0.15}), preset="paper")


def test_units_are_committed_beside_a_zone(small_plan):
    changes = {"units.1.committable": True, "units.1.p_min_mw": 50, "units.1.cost_per_h": 500}
    plan = small_plan(
        "coupled", CALM | STIFF | SET_FLOW | changes | station(**ZONE, wheeling_per_mwh=1), preset="paper"
    )
    assert not plan.setpoints["unit/peaker/on"].schedule.any()
    assert plan.expected["node/works/hvf"] == pytest.approx(0.05, abs=1e-4)


def test_a_lower_bound_lies_just_below(small_plan):
    plan = small_plan("coupled", STIFF | station(**ZONE, wheeling_per_mwh=1), preset="paper", lower_bound=True)
    assert -1e-6 <= plan.lower_bound.gap < 0.05


@pytest.mark.parametrize("settings", [{"method": "misocp"}, {"preset": "paper", "fixed_hvf": 0.1}])
def test_a_second_master_of_the_hvf_is_refused(small_case, settings):
    with pytest.raises(InputError, match="mixing zone of station 'plant'"):
        make_plan(small_case("coupled", station(**ZONE)), **settings)
