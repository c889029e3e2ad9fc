"""What a series does once it is read, and power from weather."""

import datetime as dt
import pickle
from math import nan

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hcng_base.errors import InputError
from scenarios.series import Series
from scenarios.series.weather import pv_power_mw, wind_power_mw


def quarters(*values):
    return Series("pv.csv", 900 * np.arange(len(values)), 900, np.array(values, float))


def test_means_sit_at_the_middles_and_hold_at_the_ends():
    values = quarters(2, 4).at([[-1, 0, 450], [900, 1800, 1801]])
    np.testing.assert_array_equal(values, [[nan, 2, 2], [3, 4, nan]])


def test_an_hour_is_bridged_with_a_warning(caplog):
    series = quarters(0, nan, nan, nan, nan, 5)
    series.require(0, 900)
    assert not caplog.text
    series.require(0, 5400)
    assert "4 missing" in caplog.text
    assert series.at(2250) == 2


def test_a_longer_gap_is_refused_only_where_it_is_needed():
    series = quarters(1, nan, nan, nan, nan, nan, 7)
    np.testing.assert_array_equal(series.at([900, 901, 5399, 5400]), [1, nan, nan, 7])
    series.require(0, 900)
    with pytest.raises(InputError, match="none from 1970-01-01T00:15:00Z to 1970-01-01T01:30:00Z"):
        series.require(0, 901)


def test_times_outside_are_refused_with_what_is_covered():
    with pytest.raises(InputError, match=r"pv\.csv.*covers 1970-01-01T00:15:00Z to 1970-01-01T00:30:00Z"):
        quarters(nan, 1).require(0, 1800)
    with pytest.raises(InputError, match="every value in the column is missing"):
        quarters(nan, nan).require(0, 900)


@given(st.lists(st.sampled_from([nan, nan, nan, 1.0]), min_size=2, max_size=20), st.data())
def test_require_passes_exactly_where_there_are_values(values, data):
    series = quarters(*values)
    first = data.draw(st.integers(0, len(values) - 1))
    last = data.draw(st.integers(first + 1, len(values)))
    if np.isnan(series.at(np.arange(first * 900, last * 900 + 1, 450))).any():
        with pytest.raises(InputError):
            series.require(first * 900, last * 900)
    else:
        series.require(first * 900, last * 900)


def test_csv_pickling_and_utc_days():
    series = pickle.loads(pickle.dumps(quarters(0.1 + 0.2, nan)))
    assert series.to_csv() == "time,value\n1970-01-01T00:00:00Z,0.3\n1970-01-01T00:15:00Z,\n"
    assert series.day_bounds_s(dt.date(1970, 1, 2)) == (86400, 172800)


def test_pv_power():
    """1000 W/m2 on a hectare is 10 MW; 20 % of that, halved at 60 degrees, is 1 MW."""
    power = pv_power_mw([-5, 1000, 1500, nan], area_m2=1e4, panel_efficiency=0.2, incidence_deg=60, rating_mw=1.2)
    np.testing.assert_allclose(power, [0, 1, 1.2, nan])


def test_wind_power():
    """At 10 m/s the wind carries 612.5 W/m2, and a 50 m rotor sweeps 7854 m2."""
    power = wind_power_mw([2.9, 10, 20, 25.1, nan], rotor_radius_m=50, efficiency=0.4, turbine_rating_mw=3, turbines=2)
    np.testing.assert_allclose(power, [0, 2 * 0.4 * 612.5 * 7854e-6, 6, 0, nan], rtol=1e-5)
