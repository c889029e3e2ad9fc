"""Cases from NumPy, pandas and pandapower objects. The reference is the same case as files."""

import copy
import re

import numpy as np
import pandapower
import pandapower.networks
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hcng_sim import InputError, Simulation, build_case, change_case, load_case, save_case

HOURS = pd.date_range("2025-06-01", periods=24, freq="h")


def town(power_mw, **more_gas):
    gas = {
        "nodes": [{"name": "town"}],
        "sources": [{"name": "supply", "node": "town", "pressure_bar": 50}],
        "loads": [{"name": "homes", "node": "town", "power_mw": power_mw}],
    }
    return {"format": 1, "name": "town", "gas": gas | more_gas}


def test_numpy_and_tuples_serve_as_numbers_and_lists(example):
    expected = build_case(example).fingerprint
    example["format"] = np.int64(1)
    example["grid"]["load_scale"] = {"time_s": np.arange(3) * 43200, "value": pd.Series([0.6, 0.9, 0.6])}
    example["grid"]["reactive_limits"] = np.True_
    example["renewables"][0] |= {"bus": np.int32(2), "rating_mw": np.float32(200), "name": np.str_("solar")}
    example["stations"] = (example["stations"][0] | {"ramp_mw_min": None, "p_min_mw": None},)
    assert build_case(example).fingerprint == expected


def test_numpy_times_are_not_taken_for_seconds():
    with pytest.raises(InputError, match="list of finite numbers"):
        build_case(town({"time_s": np.array([0, 10**12], "timedelta64[ns]"), "value": [1, 2]}))


@given(st.dictionaries(st.integers(1500, 86_399), st.floats(0, 1e4), min_size=3, max_size=8))
def test_seconds_and_timedeltas_are_knots(knots):
    series = pd.Series({0: 5.0} | knots).sort_index()
    expected = build_case(town({"time_s": series.index.tolist(), "value": series.tolist()})).fingerprint
    assert build_case(town(series)).fingerprint == expected
    assert build_case(town(series.set_axis(pd.to_timedelta(series.index, unit="s")))).fingerprint == expected


@pytest.mark.parametrize(
    "index",
    [
        HOURS,
        pd.date_range("2025-06-01 06:00", periods=300, freq="15min", unit="s"),
        pd.date_range("2025-10-26", periods=25, freq="h", tz="Europe/Brussels"),
    ],
)
def test_dates_are_read_as_a_files_rows(index, tmp_path):
    series = pd.Series(100 + np.arange(len(index)) % 7, index.rename("time"), name="homes")
    series.to_csv(tmp_path / "load.csv")
    case = build_case(town(series))
    assert case.fingerprint == build_case(town({"file": tmp_path / "load.csv"})).fingerprint
    assert case.gas.loads[0].power_mw.at((index[1] - index[0]).total_seconds()) == 100.5


@pytest.mark.parametrize(
    ("series", "fault"),
    [
        (pd.Series(1.0, HOURS).mask(HOURS.hour == 5), "NaN or infinite at 2025-06-01 05:00"),
        (pd.Series([1, None], [0, 3600], dtype="Int64"), "NaN or infinite at 3600"),
        (pd.Series(1.0, HOURS[::-1]), "sort_index"),
        (pd.Series(1.0, HOURS.insert(2, HOURS[2])), "02:00:00 twice"),
        (pd.Series(1.0, HOURS.insert(2, pd.NaT)), "missing"),
        (pd.Series(1.0, HOURS.delete(2)), "evenly spaced"),
        (pd.Series(1.0, HOURS[:12]), "covers 12 of the case's 24 hours"),
        (pd.Series(1.0, HOURS[:1]), "one date"),
        (pd.Series(1.0, HOURS.to_period()), "to_timestamp"),
        (pd.Series(1.0, HOURS.astype(str)), "expected seconds"),
        (pd.Series(np.arange(96.0)), "rows or hours"),
        (pd.Series([1, 2, 1], [0, 12, 24]), "rows or hours"),
        (pd.Series([1, 2], [1.7e9, 1.8e9]), "when the case is over"),
        (pd.Series("1", HOURS), "expected numbers"),
        (pd.Series(-1.0, HOURS), "expected 0 to"),
        (pd.Series(dtype=float), "empty"),
    ],
)
def test_a_bad_series_is_refused_by_name_beside_other_faults(series, fault):
    with pytest.raises(InputError, match=re.escape("gas.loads['homes'].power_mw: ") + f".*{fault}") as refusal:
        build_case(town(series, hvf_max=pd.Series(0.1, HOURS)))
    assert "gas.hvf_max: is a pandas Series; expected a number" in str(refusal.value)


@pytest.mark.parametrize("other", [HOURS + pd.Timedelta("1h"), HOURS.tz_localize("UTC")])
def test_dated_series_must_start_together(other):
    tables = town(pd.Series(1.0, other))
    tables["gas"]["sources"][0]["price_per_mwh"] = pd.Series(30.0, HOURS)
    with pytest.raises(InputError, match="a first date is time 0"):
        build_case(tables)


def test_a_net_is_copied_and_flows_as_pandapower_finds(tmp_path):
    net = pandapower.networks.case9()
    net.load["p_mw"] *= 1.1
    untouched = copy.deepcopy(net)
    tables = {"format": 1, "name": "nine", "grid": {"network": net, "reactive_limits": False}}
    case = build_case(tables)
    assert tables["grid"]["network"] is net
    assert pandapower.toolbox.nets_equal(net, untouched)

    pandapower.to_json(net, str(tmp_path / "net.json"))
    pandapower.runpp(net, numba=False)
    net.load["p_mw"] = 0.0
    frame = Simulation(case).frame
    assert [frame[f"bus/{bus}/vm_pu"] for bus in net.bus.name] == pytest.approx(net.res_bus.vm_pu.tolist(), abs=1e-7)
    assert change_case(case, {"grid.network": "net.json"}, folder=tmp_path).fingerprint == case.fingerprint
    assert load_case(save_case(case, tmp_path / "saved").parent).fingerprint == case.fingerprint
    with pytest.raises(InputError, match="overwrite=True"):
        save_case(case, tmp_path / "saved")


def test_a_faulty_net_is_listed_with_the_other_faults():
    net = pandapower.networks.case5()
    net.line.loc[2, "length_km"] = np.nan
    with pytest.raises(InputError, match=r"(?s)2 faults.*name: is missing.*grid.network: the net: line 2: length_km"):
        build_case({"format": 1, "grid": {"network": net}})
