"""Downloads as the portals wrote them. Expected values are from the files' own text and from the calendar."""

import datetime as dt

import pytest

from hcng_base.errors import InputError
from scenarios.series import read_series

SMARD = "portal_exports/Realisierte*"


def spec(folder, pattern, column):
    return f"{next(folder.glob(pattern))}#{column}"


def rows_on(series, day):
    start_s, end_s = series.day_bounds_s(dt.date.fromisoformat(day))
    return ((series.start_s >= start_s) & (series.start_s < end_s)).sum()


@pytest.mark.parametrize(
    ("pattern", "column", "rows", "unit", "expected"),
    [
        ("pv_elia*/*.csv", "Measured & Upscaled", 11712, "", "2025-12-31T15:30:00Z,0.747"),
        ("pv_elia*/*.csv", "day ahead 11am forecast", 11712, "", "2025-08-31T16:00:00Z,103.528"),
        ("pv_wind*/DAY_AHEAD_regional*", "2", 366 * 24, "", "2020-12-31T23:00:00Z,1223.351173"),
        ("pv_wind*/REAL_TIME_wind.csv", "309", 366 * 288, "", "2020-01-01T00:05:00Z,143.9"),
        ("portal_exports/Actual*", "nuclear", 8760, "MW", "2022-12-31T23:00:00Z,3006.0"),
        ("portal_exports/Day-ahead*", "", 8760, "EUR/MWh", "2021-10-31T00:00:00Z,60.06\n2021-10-31T01:00:00Z,60.03"),
        ("portal_exports/pvgis*", "Gb(i)", 14, "W/m2", "2016-01-01T08:10:00Z,26.71"),
        ("portal_exports/midc*", "global psp", 1440, "W/m^2", "2018-10-14T07:00:00Z,-7.69272"),
        ("pv_1min*/dtu*", "ghi", 92 * 1440, "W_m2", "2016-07-31T23:59:00Z,-2.6"),
        ("pv_1min*/serf*", "", 2607, "", "2022-03-18T11:33:00Z,-2.7098"),
    ],
)
def test_downloads_need_no_option(reference_data, pattern, column, rows, unit, expected):
    series = read_series(spec(reference_data, pattern, column))
    assert (len(series.value), series.unit) == (rows, unit)
    assert f"\n{expected}\n" in series.to_csv()


def test_smard_quarter_hours(reference_data):
    series = read_series(spec(reference_data, SMARD, "wind offshore"), timezone="Europe/Berlin")
    assert [len(series.value), rows_on(series, "2024-10-27"), rows_on(series, "2024-03-31")] == [35136, 100, 92]
    assert series.value[0] == 4 * 1459.75
    assert series.at([1729987200 + 450, 1729990800 + 450]).tolist() == [4 * 858, 4 * 542.25]  # 02:00, twice


def test_smard_forecast_prefers_the_equal_heading(reference_data):
    series = read_series(spec(reference_data, "portal_exports/Prog*", "PHOTOVOLTAIK"), timezone="europe/berlin")
    assert (len(series.value), series.value[0]) == (731 * 24, 0)


@pytest.mark.parametrize("timezone", [None, "UTC"])
def test_smard_needs_its_zone(reference_data, timezone):
    with pytest.raises(InputError, match=r"clocks change.*`timezone`"):
        read_series(spec(reference_data, SMARD, "photovoltaik"), timezone=timezone)


def test_elia_days_follow_its_offsets(reference_data):
    series = read_series(spec(reference_data, "pv_elia*/*.csv", "measured"))
    assert [rows_on(series, f"2025-10-{day}") for day in (25, 26, 27)] == [96, 100, 96]
