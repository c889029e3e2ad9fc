"""Irradiance and wind speed as a site's forecast."""

import math
import tomllib

import pytest

from hcng_base.errors import InputError
from scenarios.loading import build_case
from scenarios.saving import case_toml

WEATHER = "time,sun [W/m²],speed [m/s]\n" + "".join(
    f"2024-05-01 0{hour}:00,{sun},{speed}\n" for hour, (sun, speed) in enumerate([(-3, 2), (500, 8), (1100, 26)])
)
PV = {"area_m2": 50_000, "panel_efficiency": 0.2}
WIND = {"rotor_radius_m": 50, "efficiency": 0.4, "turbine_rating_mw": 3, "turbines": 3}


@pytest.fixture
def case_with(example, tmp_path):
    def build(kind, hours=3, **table):
        (tmp_path / "weather.csv").write_text(WEATHER, encoding="utf-8")
        example["renewables"][0] |= {"kind": kind, "rating_mw": 9, "forecast_mw": {"file": "weather.csv"} | table}
        return build_case(example | {"time": {"hours": hours}}, folder=tmp_path)

    return build


def test_irradiance_gives_power_up_to_the_sites_rating(case_with):
    case = case_with("pv", column="sun", pv=PV)
    assert case.renewables[0].forecast_mw.value == pytest.approx([0, 5, 9])
    assert build_case(tomllib.loads(case_toml(case))).fingerprint == case.fingerprint


def test_wind_speed_gives_power_between_cut_in_and_cut_out(case_with):
    expected_mw = 3 * 0.4 * 1.225 * math.pi * 50**2 * 8**3 / 2e6
    forecast_mw = case_with("wind", column="speed", wind=WIND).renewables[0].forecast_mw
    assert forecast_mw.value == pytest.approx([0, expected_mw, 0])


@pytest.mark.parametrize(
    ("file", "column"), [("portal_exports/midc_20181014.txt", "Global PSP"), ("pv_1min_measured/dtu_*.csv", "GHI")]
)
def test_loggers_spellings_of_the_unit_are_known(case_with, reference_data, file, column):
    case = case_with("pv", hours=24, file=str(next(reference_data.glob(file))), column=column, pv=PV)
    forecast_mw = case.renewables[0].forecast_mw
    assert forecast_mw.at(0) == 0 < 2 < forecast_mw.at(12 * 3600)


@pytest.mark.parametrize(
    ("kind", "table", "message"),
    [
        ("pv", {"column": "sun"}, "add pv = { area_m2 = ..., panel_efficiency = ... }"),
        ("pv", {"column": "speed", "pv": PV}, "is in 'm/s', but forecast_mw takes W/m²"),
        ("pv", {"column": "speed", "wind": WIND}, 'the site is of kind "pv"'),
        ("pv", {"column": "sun", "pv": PV | {"panel_efficiency": 20}}, r"pv.panel_efficiency: is 20.*mean 0.2\?"),
        ("pv", {"column": "sun", "pv": {"area": 1}}, "did you mean 'area_m2'"),
        ("pv", {"column": "sun", "pv": 5}, "expected a table"),
        ("wind", {"column": "speed", "wind": {"efficiency": 0.4}}, "wind.rotor_radius_m: is missing"),
    ],
)
def test_slips_are_explained(case_with, kind, table, message):
    with pytest.raises(InputError, match=message):
        case_with(kind, **table)
