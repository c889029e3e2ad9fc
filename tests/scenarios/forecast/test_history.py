"""Fitting the error model, and replaying real days."""

import datetime as dt
from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats

from hcng_base.errors import InputError
from scenarios.forecast.history import RealDay
from scenarios.schema.case import Case
from scenarios.series import Series, read_series

BRUSSELS = ZoneInfo("Europe/Brussels")
DAY = dt.date(2024, 6, 15)
BAND_SIGMAS = np.array([1.96, 3.1269, 4.4222])  # Gaussian, unimodal and split, at a risk of 5 %


def case_of(*ratings_mw, wind=()):
    sites = [{"rating_mw": rating} for rating in ratings_mw]
    sites += [{"rating_mw": rating, "kind": "wind", "forecast_mw": rating / 2} for rating in wind]
    return Case(format=1, name="sites", renewables=[site | {"name": i, "bus": 1} for i, site in enumerate(sites)])


CASE = case_of(100)


def real_day(errors_mw=lambda hour: np.full(len(hour), 5.0), *, day=DAY, days_before=40, interval_s=900):
    """A flat forecast of 50 MW for a 100 MW plant, and errors as a function of the hours since the day's start."""
    midnight_s = int(dt.datetime.combine(day, dt.time(), BRUSSELS).timestamp())
    since_s = np.arange(-86400 * days_before, 2 * 86400, interval_s)
    forecast = Series("forecast.csv", midnight_s + since_s, interval_s, np.full(len(since_s), 50.0), "MW", BRUSSELS)
    actual = replace(forecast, origin="actual.csv", value=50 + errors_mw((since_s + interval_s / 2) / 3600))
    return RealDay(forecast, actual, day, capacity_mw=100)


def without(missing):
    return lambda hour: np.where(missing(hour), np.nan, 5.0)


def known_errors(seed, correlation, dof):
    """Student errors with a sigma of 1 MW, from a first-order autoregression a quarter of an hour apart."""

    def errors_mw(hour):
        memory, law = correlation**0.25, stats.t(dof, scale=1 / stats.t(dof).std())
        shocks = np.random.default_rng(seed).normal(size=len(hour))
        return law.ppf(stats.norm.cdf(signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], shocks)))

    return errors_mw


@pytest.mark.parametrize(
    ("correlation", "dof", "dof_range"), [(0.7, 5, (4.5, 6)), (0.3, 8, (7, 9.5)), (0.8, 1000, (30, 1000))]
)
def test_the_fit_recovers_known_parameters(correlation, dof, dof_range):
    """Medians of 15 histories. Thirty days hold few extremes, so the tails are known least well."""
    fits = [real_day(known_errors(seed, correlation, dof)).outlook(CASE) for seed in range(15)]
    assert np.sqrt(np.mean([fit.sigma_mw**2 for fit in fits])) == pytest.approx(1, abs=0.04)
    assert np.median([fit.hourly_correlation for fit in fits]) == pytest.approx(correlation, abs=0.03)
    assert dof_range[0] < np.median([fit.tail_dof for fit in fits]) < dof_range[1]


def test_sigma_is_the_root_mean_square_about_zero_of_thirty_days():
    outlook = real_day(lambda hour: np.where(hour < -30 * 24, 40, np.where(hour % 24 < 12, 3.0, -8.0))).outlook(CASE)
    assert outlook.sigma_mw[0, [3, 12, 20]] == pytest.approx([3, np.sqrt((9 + 64) / 2), 8])


def test_sites_get_their_share_and_other_kinds_keep_their_forecast():
    case, real = case_of(20, 60, wind=[10]), real_day()
    outlook = real.outlook(case)
    assert outlook.forecast_mw[:, 12] == pytest.approx([10, 30, 5])
    assert outlook.total_sigma_mw == pytest.approx(4)
    assert real.errors_mw(case, outlook, np.array([43200.0]))[:, 0] == pytest.approx([1, 3, 0])
    assert real.past_total_errors_mw(case, outlook.knots_s)[1] == pytest.approx(np.full((30, 96), 4))


def test_capacity_defaults_to_the_largest_earlier_value_and_cuts_off_with_a_warning(caplog):
    real = replace(real_day(lambda hour: np.where(hour < 0, 30.0, 45.0)), capacity_mw=None)
    outlook = real.outlook(CASE)
    assert outlook.forecast_mw == pytest.approx(100 * 50 / 80)
    assert not caplog.text
    assert real.errors_mw(CASE, outlook, np.array([43200.0])) == pytest.approx(100 * 30 / 80)
    assert "actual.csv: reaches 95 on 2024-06-15, and is cut off at the capacity of 80" in caplog.text


@pytest.mark.parametrize(("day", "minutes"), [("2024-03-31", 1380), ("2024-10-27", 1500), ("2024-10-28", 1440)])
def test_every_interval_of_a_clock_change_day_is_replayed_once(day, minutes):
    real = real_day(lambda hour: np.maximum(hour, 1e-3 * hour), day=dt.date.fromisoformat(day))
    outlook = real.outlook(CASE)
    assert outlook.knots_s.tolist() == list(range(0, 60 * minutes + 1, 3600))
    middles_s = np.arange(450.0, 60 * minutes, 900)
    assert real.errors_mw(CASE, outlook, middles_s)[0] == pytest.approx(middles_s / 3600)


def test_a_plan_for_a_day_of_another_length_is_refused():
    with pytest.raises(InputError, match="has 25 hours, but the plan covers 24; plan with the same `day`"):
        real_day(day=dt.date(2024, 10, 27)).errors_mw(CASE, real_day().outlook(CASE), np.zeros(1))


@given(st.sampled_from([DAY, dt.date(2024, 3, 31), dt.date(2024, 10, 27)]), st.integers(0, 3), st.floats(-50, 500))
def test_the_outlook_never_sees_the_days_actual_values(day, gap_rows, later_mw):
    """Not through the default capacity, a 25-hour window, or a gap just before midnight."""

    def outlook(today_mw):
        real = real_day(lambda h: np.select([h > 0, h > -gap_rows / 4], [today_mw, np.nan], 9 * np.sin(h)), day=day)
        return replace(real, capacity_mw=None).outlook(CASE).model_dump()

    assert outlook(later_mw) == outlook(np.nan)


def test_missing_days_are_left_out_of_the_fit():
    real = real_day(without(lambda hour: (hour > -20 * 24) & (hour < -10 * 24)))
    outlook = real.outlook(CASE)
    assert outlook.sigma_mw == pytest.approx(5)
    assert len(real.past_total_errors_mw(CASE, outlook.knots_s)[1]) == 20


def test_a_week_of_history_is_enough():
    assert real_day(days_before=7).outlook(CASE).sigma_mw == pytest.approx(5)


def test_a_perfect_forecast_has_no_errors():
    outlook = real_day(np.zeros_like).outlook(CASE)
    assert not outlook.draw_errors_mw(outlook.knots_s, 3600, np.random.default_rng(0)).any()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: real_day(days_before=6), r"actual\.csv: only 6 of the 30 days .* choose a later `day`"),
        (lambda: real_day(days_before=0), "only 0 of the 30 days"),
        (lambda: replace(real_day(days_before=0), capacity_mw=None), "no output before 2024-06-15"),
        (lambda: replace(real_day(), day=dt.date(2025, 1, 1)), r"forecast\.csv: values are needed .* the file covers"),
        (lambda: real_day(without(lambda hour: abs(hour - 12) < 2)), r"actual\.csv: .* only gaps of up to an hour"),
        (lambda: real_day(without(lambda hour: (abs(hour % 24 - 12) < 2) & (hour < 0))), "11 hours after midnight"),
        (lambda: real_day(interval_s=86400), "a value every 24 hours"),
        (lambda: replace(real_day(), actual=replace(real_day().actual, unit="%")), "the same quantity"),
        (lambda: replace(real_day(), capacity_mw=float("nan")), "`capacity_mw` is nan"),
        (lambda: replace(real_day(), kind="wind"), "no wind site"),
    ],
)
def test_what_cannot_be_fitted_or_replayed_is_refused(make, message):
    with pytest.raises(InputError, match=message):
        real = make()
        real.errors_mw(CASE, real.outlook(CASE), np.zeros(1))


@pytest.fixture(scope="module")
def rts(reference_data):
    """RTS-GMLC's 25.9 MW PV plant in 2020: each day from 31 January on, with its outlook."""
    folder, case = reference_data / "pv_wind_rts_gmlc", case_of(25.9)
    pair = [read_series(f"{folder}/prescient_{kind}_pv.csv#10_PV") for kind in ("DAY_AHEAD", "REAL_TIME")]
    days = [RealDay(*pair, dt.date(2020, 1, 1) + dt.timedelta(number), 25.9) for number in range(30, 366)]
    return case, days, [day.outlook(case) for day in days]


def relative_sigma(outlooks, knot):
    return sum(o.sigma_mw[0, knot] for o in outlooks) / sum(o.forecast_mw[0, knot] for o in outlooks)


def test_rts_gmlc_has_a_fifth_at_noon_with_memory_and_heavy_tails(rts):
    outlooks = rts[2]
    assert relative_sigma(outlooks, 12) == pytest.approx(0.20, abs=0.01)
    assert 0.6 < np.median([outlook.hourly_correlation for outlook in outlooks]) < 0.8
    assert np.median([outlook.tail_dof for outlook in outlooks]) < 7


def test_rts_gmlc_leaves_the_bands_less_often_than_with_hourly_steps(rts):
    """The yardstick holds forecast and sigma constant through each hour, and was computed apart from this code."""
    case, days, outlooks = rts
    stepped_mw = (days[0].actual.value - np.repeat(days[0].forecast.value, 12)).reshape(366, 24, 12)
    time_s, stepped, fitted = np.arange(150.0, 86400, 300), [], []
    for number, (day, outlook) in enumerate(zip(days, outlooks, strict=True), 30):
        hourly_mw = np.repeat(np.sqrt((stepped_mw[number - 30 : number] ** 2).mean(axis=(0, 2))), 12)
        light = hourly_mw > 0.02 * hourly_mw.max()
        stepped.append(np.abs(stepped_mw[number].ravel()[light, None]) > BAND_SIGMAS * hourly_mw[light, None])
        sigma_mw = np.interp(time_s[light], outlook.knots_s, outlook.total_sigma_mw)
        fitted.append(np.abs(day.errors_mw(case, outlook, time_s[light]).T) > BAND_SIGMAS * sigma_mw[:, None])
    stepped_pct, fitted_pct = (100 * np.concatenate(exits).mean(axis=0) for exits in (stepped, fitted))
    assert stepped_pct == pytest.approx([8.1, 3.3, 1.2], abs=0.06)
    assert np.mean([exits[:, 1].any() for exits in stepped]) == pytest.approx(0.45, abs=0.005)
    assert ((stepped_pct / 2 < fitted_pct) & (fitted_pct < stepped_pct)).all()
    assert fitted_pct == pytest.approx([7.4, 2.5, 0.9], abs=0.06)  # regression: the figures in the manual
    assert fitted_pct[0] > 5 > fitted_pct[1]  # the Gaussian band breaks its promise, and the unimodal one keeps it


def test_elia_has_two_fifths_at_noon_and_a_day_of_25_hours(reference_data):
    file = reference_data / "pv_elia_forecast_actual" / "ods032.csv"
    pair = [read_series(f"{file}#{column}") for column in ("Day Ahead 11AM forecast", "Measured & Upscaled")]
    days = [RealDay(*pair, dt.date(2025, 10, 1) + dt.timedelta(number), 2000) for number in range(91)]
    outlooks = [day.outlook(CASE) for day in days]
    assert relative_sigma(outlooks, 13) == pytest.approx(0.39, abs=0.03)  # the sun is highest near 13:00 by the clock
    assert 0.6 < np.median([outlook.hourly_correlation for outlook in outlooks]) < 0.85
    assert {str(d.day): o.horizon_s for d, o in zip(days, outlooks, strict=True) if o.horizon_s != 86400} == {
        "2025-10-26": 1500 * 60
    }
