"""The planner's gas network and stores against closed forms and balances."""

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid

from dispatch.bands import fit_band
from dispatch.model.core.day import Day
from dispatch.model.day_ahead import build_day_ahead
from dispatch.settings import Settings
from dispatch.solvers.ipopt import IpoptSolver
from hcng_sim import make_plan
from scenarios.forecast.outlook import Outlook

H2_MJ_KG, H2_KG_MOL = 141.95, 2.01588e-3  # ISO 6976 at 15 °C
FIELD = {"name": "field", "node": "terminal", "flow_kg_s": 5, "flow_max_kg_s": 10, "price_per_mwh": 30}
DEAR_RESERVE = {"units.0.reserve_up_per_mwh": 50, "units.0.reserve_down_per_mwh": 50}


def test_the_steady_pipe_law_and_the_cost_of_gas(small_plan):
    """p1² - p2² = f L Z R T m² / (D A² M)."""
    changes = {"gas.compressibility": 0.9, "gas.loads.0.power_mw": None, "gas.loads.0.flow_kg_s": 40}
    plan = small_plan("gas", changes)
    drop_pa2 = 0.01 * 40e3 * 0.9 * 8.314462 * 288.15 * 40**2 / (0.5 * (np.pi / 16) ** 2 * 0.6 * 28.96e-3)
    assert plan.expected["node/works/pressure_bar"] == pytest.approx((60e5**2 - drop_pa2) ** 0.5 / 1e5, abs=2e-3)
    assert plan.cost == pytest.approx(40 * 52 * 3 * 30, rel=1e-4)


def test_the_gas_response_is_neutral_in_energy(small_plan):
    points = small_plan("coupled", DEAR_RESERVE | {"gas.sources.+": [FIELD]}).setpoints
    for edge in ("response_high", "response_low"):
        field, hydrogen, burnt = (
            getattr(points[name], edge)
            for name in ("source/field/flow_kg_s", "station/plant/inject_kg_s", "unit/peaker/power_mw")
        )
        assert abs(52 * field).max() > 1
        assert 52 * field + H2_MJ_KG * hydrogen == pytest.approx(burnt / 0.5, abs=0.02)


def test_a_store_holds_whichever_way_the_error_flips(small_plan):
    """The worst error fills, or empties, the store at every moment. This store is small enough for that to bind."""
    sizes = {"stations.0.store_max_kg": 150, "stations.0.store_initial_kg": 75, "time.step_s": 10}
    plan, time_s = small_plan("coupled", DEAR_RESERVE | sizes), np.arange(0, 10801, 10)
    power, inject = (plan.setpoints[f"station/plant/{key}"] for key in ("power_mw", "inject_kg_s"))
    scheduled, *edges = (
        np.interp(time_s, plan.outlook.knots_s, 0.7 * made / H2_MJ_KG - sent)
        for (_, made), (_, sent) in zip(power, inject, strict=True)
    )
    fullest, emptiest = (
        75 + cumulative_trapezoid(scheduled + worst(edges, axis=0), time_s) for worst in (np.max, np.min)
    )
    assert 0 <= emptiest.min() < 75 < fullest.max() <= 150
    assert (fullest - emptiest).max() > 10


@pytest.mark.parametrize(("hvf_model", "cells"), [("nodal", 1), ("nodal", 3), ("network", 1)])
def test_each_gas_is_conserved(small_case, hvf_model, cells):
    """Over each period, a pipe gains what was fed less what was drawn. With one HVF, this is Liu's (4l)."""
    hvf = np.array([0, 0.1, 0.15, 0])
    changes = {"gas.sources.0.hvf": {"time_s": [0, 3600, 7200, 10800], "value": list(hvf)}}
    changes |= {"gas.loads.0.power_mw": None, "gas.loads.0.flow_kg_s": 30}
    case, settings = small_case("gas", changes), Settings(hvf_model=hvf_model)
    outlook = Outlook.of_case(case)
    model = build_day_ahead(Day(case, outlook, fit_band(outlook, settings), settings, np.array([cells])))
    solver = IpoptSolver(model.program)
    assert solver.solve().solved
    (held_mol,), in_cells, (_, at_works) = solver.values(
        model.gas.linepack_mol, model.gas.cell_blend.hvf, model.gas.node_blend.hvf
    )
    (fed_mol_s,) = solver.point["held supply on the forecast"]
    drawn_mol_s = 30 / (at_works * H2_KG_MOL + (1 - at_works) * 0.6 * 28.96e-3)
    assert at_works.max() > 0.01
    for fed, held, drawn in ((hvf, in_cells, at_works), (1 - hvf, 1 - in_cells, 1 - at_works)):
        gain_mol_s = np.diff(held_mol * held.mean(axis=0)) / 3600
        assert gain_mol_s == pytest.approx((fed * fed_mol_s - drawn * drawn_mol_s)[1:], abs=1e-5 * fed_mol_s.max())


def test_the_paper_preset_makes_lius_choices(small_case):
    plan = make_plan(small_case("coupled"), preset="paper")
    schedule = {name: point.schedule for name, point in plan.setpoints.items()}
    made_mw = schedule["unit/steam/power_mw"] + schedule["unit/peaker/power_mw"] + plan.outlook.forecast_mw[0]
    taken_mw = 500 + schedule["station/plant/power_mw"] + schedule["renewable/solar/curtail_mw"]
    assert made_mw == pytest.approx(taken_mw, abs=1e-3)  # a DC grid has no losses
    assert plan.expected["node/works/hvf"].max() > 1e-3
    assert plan.expected["node/terminal/hvf"] == pytest.approx(plan.expected["node/works/hvf"])
    assert plan.summary["band_sigmas"] == pytest.approx(4.4222, abs=5e-5)
    assert not plan.summary["certified"]
    assert not plan.settings.real_gas
