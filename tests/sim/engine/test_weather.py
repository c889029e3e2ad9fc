import datetime as dt
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dispatch.plan import Band
from hcng_base.errors import InputError
from scenarios.forecast.history import RealDay
from scenarios.forecast.outlook import Outlook
from scenarios.schema.case import Case
from scenarios.series import Series
from sim.engine.weather import weather

SITE = {"bus": 1, "kind": "wind", "rating_mw": 200, "forecast_mw": 100, "sigma_fraction": 0.05}
CASE = Case(format=1, name="windy", time={"step_s": 600}, renewables=[SITE | {"name": "a"}, SITE | {"name": "b"}])
OUTLOOK = Outlook.of_case(CASE)
BAND = Band(low_mw=np.full(25, -20), high_mw=np.full(25, 30), slew_mw_min=np.ones(25), sigmas=None)
DAY_S = 600.0 * np.arange(145)


def errors(deviation="model", seed=0):
    return weather(CASE, OUTLOOK, BAND, deviation, seed)


def test_midnight_is_like_any_other_time():
    draw = errors()
    days = np.array([draw(day, DAY_S) for day in range(1500)])
    assert np.array_equal(days[1:, :, 0], days[:-1, :, -1])
    across_mw, within_mw = days[1:, :, 3] - days[:-1, :, -4], days[:, :, 75] - days[:, :, 69]
    assert np.abs(across_mw).mean() == pytest.approx(np.abs(within_mw).mean(), rel=0.1)
    assert days[:, :, 0].std() == pytest.approx(5, rel=0.1)
    assert np.corrcoef(days[1:, 0, 72], days[:-1, 0, 72])[0, 1] == pytest.approx(0, abs=0.08)


@given(st.integers(0, 2**63), st.lists(st.integers(0, 5), min_size=1, max_size=6))
def test_days_are_the_same_in_whatever_order_they_are_asked_for(seed, order):
    in_turn, shuffled = errors(seed=seed), errors(seed=seed)
    days = [in_turn(day, DAY_S) for day in range(6)]
    assert all(np.array_equal(shuffled(day, DAY_S), days[day]) for day in order)
    assert np.array_equal(days[0], OUTLOOK.draw_errors_mw(DAY_S, 600, np.random.default_rng([seed, 0])))


def test_a_seeds_second_day_is_not_the_next_seeds_first():
    assert np.abs(errors(seed=0)(1, DAY_S) - errors(seed=1)(0, DAY_S))[:, 72:].mean() > 1


@pytest.mark.parametrize(("deviation", "edge_mw"), [("zero", 0), ("high", 30), ("low", -20)])
def test_held_errors_sit_just_inside_the_band(deviation, edge_mw):
    total_mw = errors(deviation)(0, DAY_S).sum(axis=0)
    assert total_mw == pytest.approx(edge_mw, rel=0.002)
    assert ((total_mw > -20) & (total_mw < 30)).all()


def test_a_real_day_is_replayed_against_the_plans_forecast():
    forecast = Series("forecast", 3600 * np.arange(24), 3600, np.full(24, 5.0))
    real = RealDay(forecast, replace(forecast, value=np.full(24, 7.0)), dt.date(1970, 1, 1), 10, "wind")
    assert errors(real)(0, DAY_S) == pytest.approx(np.full((2, 145), 0.7 * 200 - 100))


def test_a_case_without_sites_has_no_errors():
    case = Case(format=1, name="gas only")
    assert weather(case, Outlook.of_case(case), BAND, "model", 0)(2, DAY_S).shape == (0, 145)


@pytest.mark.parametrize(("deviation", "seed", "message"), [("hihg", 0, "mean 'high'"), ("model", -1, "from 0 up")])
def test_bad_choices_are_refused(deviation, seed, message):
    with pytest.raises(InputError, match=message):
        errors(deviation, seed)
