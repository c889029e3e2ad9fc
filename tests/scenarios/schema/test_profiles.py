"""Values that vary in time, in their three forms."""

import numpy as np
import pytest

from hcng_base.errors import InputError
from scenarios.loading import build_case
from scenarios.schema.profile import sample

HOURS = "time,town [kW]\n2024-05-01 00:00,1000\n2024-05-01 01:00,3000\n2024-05-01 02:00,2000\n"


@pytest.fixture
def case_with(tmp_path):
    """A case whose one load has the given value, beside a file `data/load.csv`."""

    def build(value, text=HOURS, key="power_mw", hours=3):
        (tmp_path / "data").mkdir(exist_ok=True)
        (tmp_path / "data" / "load.csv").write_text(text)
        gas = {
            "nodes": [{"name": "a"}],
            "sources": [{"name": "in", "node": "a", "pressure_bar": 50}],
            "loads": [{"name": "town", "node": "a", key: value}],
        }
        return build_case({"format": 1, "name": "one", "time": {"hours": hours}, "gas": gas}, folder=tmp_path)

    return build


def power_mw(case, *hours):
    return case.gas.loads[0].power_mw.at(3600 * np.array(hours)).tolist()


def test_a_number_is_constant(case_with):
    assert power_mw(case_with(7), 0, 99) == [7, 7]


def test_knots_are_linear_between_and_constant_outside(case_with):
    assert power_mw(case_with({"time_s": [3600, 7200], "value": [10, 20]}), 0, 1.25, 3) == [10, 12.5, 20]


@pytest.mark.parametrize("file", ["data/load.csv", "data\\load.csv"])
def test_a_files_means_sit_at_the_middles_and_need_no_zone(case_with, file):
    assert power_mw(case_with({"file": file, "column": "Town"}), 0, 0.5, 1, 1.5, 3) == [1, 1, 2, 3, 2]


def test_date_order_and_decimal_settle_an_ambiguous_file(case_with):
    text, file = "day;MW\n01/02/2024;1,500\n01/03/2024;2,500\n01/04/2024;3,500\n", {"file": "data/load.csv"}
    with pytest.raises(InputError, match="decimal"):
        case_with(file | {"date_order": "mdy"}, text)
    with pytest.raises(InputError, match="date_order"):
        case_with(file | {"decimal": ","}, text)
    assert power_mw(case_with(file | {"date_order": "mdy", "decimal": ","}, text), 12, 36) == [1.5, 2.5]
    assert power_mw(case_with(file | {"date_order": "mdy", "decimal": "."}, text), 12) == [1500]


def test_a_clock_change_needs_the_zone(case_with):
    text = "time,MW\n" + "".join(f"2024-10-27 0{hour}:00,{row}\n" for row, hour in enumerate([0, 1, 2, 2, 3]))
    with pytest.raises(InputError, match="timezone"):
        case_with({"file": "data/load.csv"}, text)
    case = case_with({"file": "data/load.csv", "timezone": "Europe/Berlin"}, text, hours=5)
    assert power_mw(case, 2.5, 3.5, 4.5) == [2, 3, 4]


@pytest.mark.parametrize(("key", "unit"), [("flow_kg_s", "kW"), ("flow_kg_s", "kg/h"), ("power_mw", "W/m²")])
def test_a_column_in_another_unit_is_refused(case_with, key, unit):
    with pytest.raises(InputError, match=rf"load\.csv is in .* but {key} takes"):
        case_with({"file": "data/load.csv"}, HOURS.replace("kW", unit), key)


def test_a_column_in_the_keys_unit_is_taken_as_it_is(case_with):
    case = case_with({"file": "data/load.csv"}, HOURS.replace("kW", "kg/s"), "flow_kg_s")
    assert case.gas.loads[0].flow_kg_s.value == (1000, 3000, 2000)


def test_only_the_rows_that_a_run_can_reach_are_part_of_the_case(case_with):
    def fingerprint(row, value):
        text = "time_h,MW\n" + "".join(f"{hour},{value if hour == row else 5}\n" for hour in range(72))
        return case_with({"file": "data/load.csv"}, text, hours=24).fingerprint

    assert fingerprint(60, -1) == fingerprint(0, 5) != fingerprint(24, 6)


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ("12", "is '12'; expected a number"),
        ([1, 2], "expected a number, { time_s"),
        (-1, "is -1; expected 0 to"),
        ({"time_s": [0, 1], "values": [1, 2]}, "unknown key 'values'; did you mean 'value'?"),
        ({"time_s": [0, 1]}, "has time_s; expected"),
        ({"time_s": [0, 1], "value": [1]}, "2 times but 1 values"),
        ({"time_s": [0, 60, 60], "value": [1, 1, 2]}, "write a jump as a short ramp"),
        ({"time_s": [0], "value": [float("nan")]}, "finite numbers"),
        ({"file": "data/lost.csv"}, "lost.csv"),
        ({"file": "data\new.csv"}, "write / instead"),
        ({"file": "data/load.csv", "colum": "town"}, "did you mean 'column'?"),
        ({"file": "data/load.csv", "column": "tonw"}, "did you mean 'town'?"),
        ({"file": "data/load.csv", "column": 2}, "column is 2; expected text in quotes"),
    ],
)
def test_faults_name_the_key(case_with, value, message):
    with pytest.raises(InputError, match=r"^case: gas\.loads\['town'\]\.power_mw: ") as refusal:
        case_with(value)
    assert message in str(refusal.value)


@pytest.mark.parametrize(("hours", "message"), [(4, "supply a longer series"), (float("inf"), r"^case: time\.hours")])
def test_a_file_must_cover_a_sound_horizon(case_with, hours, message):
    with pytest.raises(InputError, match=message):
        case_with({"file": "data/load.csv"}, hours=hours)


def test_sampling_fills_in_for_what_is_left_out(case_with):
    load = case_with(7).gas.loads[0]
    assert sample([load.power_mw, load.flow_kg_s], np.arange(2.0), default=3).tolist() == [[7, 7], [3, 3]]
    assert sample([], np.arange(2.0)).shape == (0, 2)
