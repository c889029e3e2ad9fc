"""The coupling of devices, grid and gas."""

import numpy as np
import pytest

from scenarios.loading import build_case
from sim.engine.simulation import Simulation


def starved(build, **fired):
    """The town's demand collapses its pressure during the second hour."""
    loads = [build.at("town", power_mw=build.steps(1500.0, 3600, 20000.0, 7200, 1500.0))]
    return build.coupled(hours=5.0, fired=fired, loads=loads)


@pytest.mark.parametrize("network", ["case5", "case118"])
def test_power_and_fuel_balance(drive, build, network):
    run = drive(build.coupled(network), {"renewable/pv/available_mw": lambda t: t / 20}).assert_sound()
    made_mw = run.every("unit", "power_mw").sum(axis=1) + run["renewable/pv/power_mw"]
    assert made_mw == pytest.approx(run["system/grid/load_mw"] + run["system/grid/losses_mw"] + 50, abs=1e-4)
    fed_mw = run.every("source", "power_mw").sum(axis=1) + 0.25 * 286.15 / 2.01588
    assert fed_mw == pytest.approx(1500 + 200 / 0.5 + run["compressor/entry-boosted/fuel_mw"])


def test_cost_adds_units_curtailment_and_gas(drive, build):
    raw = build.coupled(hours=0.1, fired={"cost_per_h": 100.0, "cost_per_mwh": 3.0, "cost_per_mw2h": 0.01})
    raw["renewables"][0]["curtailment_per_mwh"] = 7.0
    raw["gas"]["sources"][1]["price_per_mwh"] = 20.0
    run = drive(raw, {"renewable/pv/available_mw": 100.0, "renewable/pv/curtail_mw": 30.0})
    assert run["system/plant/cost_per_h"] == pytest.approx(100 + 3 * 200 + 0.01 * 200**2 + 7 * 30 + 20 * 10 * 52)


def test_low_pressure_curtails_a_fired_unit_one_step_later_and_the_grid_makes_it_up(drive, build):
    run = drive(starved(build)).assert_sound()
    served = 1 - run["load/town/unserved_mw"] / (run["load/town/power_mw"] + run["load/town/unserved_mw"])
    fired_mw, slack_mw = run["unit/fired/power_mw"], run["unit/slack/power_mw"]
    assert served[120] < 0.5
    assert fired_mw[1:] == pytest.approx(200 * served[:-1])
    assert slack_mw[120] - slack_mw[0] == pytest.approx(200 - fired_mw[120], rel=0.02)  # losses change a little
    assert fired_mw[-1] == 200


def test_a_balancing_unit_without_fuel_is_a_shortfall(drive, build):
    raw = starved(build, balancing=True)
    raw["units"][1] |= {"balancing": False, "power_mw": 400.0}
    run = drive(raw).assert_sound()
    lacking = run["load/town/unserved_mw"] / (run["load/town/power_mw"] + run["load/town/unserved_mw"])
    assert lacking[120] > 0.5
    asked_mw, power_mw = run["unit/fired/asked_mw"], run["unit/fired/power_mw"]
    short = lacking[:-1] > 0
    fuelled_mw = np.minimum(((1 - lacking) * asked_mw)[:-1], asked_mw[1:])
    assert power_mw[1:][short] == pytest.approx(fuelled_mw[short], rel=5e-4)  # the gas's heating value moves in a step
    drawing_mw = 1000 + 50  # the electrolyser is cut by the same share as the customers
    assert run["system/plant/shortfall_mw"] == pytest.approx((asked_mw - power_mw) * 1000 / drawing_mw, abs=1e-6)


def test_an_error_of_three_times_the_band_saturates_devices_and_is_reported(build):
    """Reserve covers an error of 60 MW: 40 on the fired unit and 20 on the electrolyser. The error is 180 MW."""
    raw = build.coupled(hours=0.5, fired={"power_mw": 260.0}, station={"power_mw": 20.0})
    raw["units"][1]["p_max_mw"] = 140.0
    raw["renewables"][0]["forecast_mw"] = 180.0
    case = build_case({"format": 1, "name": "test", **raw})
    simulation = Simulation(case, deviation=lambda day, time_s: -180.0 * (time_s > 0)[None, :])
    while not simulation.done:
        frame = simulation.step({"unit/fired/power_mw": 260 + 3 * 40.0, "station/h2/power_mw": 20 - 3 * 20.0})
    shortfall_mw = 1000 + frame["system/grid/losses_mw"] - 300 - 450 - 140
    assert (frame["unit/fired/power_mw"], frame["station/h2/power_mw"]) == (300, 0)
    assert frame["system/plant/shortfall_mw"] == pytest.approx(shortfall_mw)
    assert simulation.summary()["unserved_power_mwh"] == pytest.approx(shortfall_mw / 2)
    assert simulation.summary()["violating_steps_by_kind"]["unit"] == 30


def test_writing_back_the_state_repeats_the_steps(drive, build):
    station = {"inject_kg_s": {"time_s": [0, 3600], "value": [0, 1]}, "ramp_mw_min": 1.0}
    run = drive(build.coupled(station=station), {"station/h2/power_mw": lambda t: t / 36})
    saved = run.plant.snapshot()
    first = [run.step(k) for k in range(20)]
    run.plant.restore(saved)
    assert np.array_equal([run.step(k) for k in range(20)], first)
