"""A plan's file comes back whole, or is refused with the reason."""

import json

import pytest

from hcng_sim import InputError, load_plan, make_plan


@pytest.fixture(scope="module")
def case(small_case):
    return small_case("coupled")


@pytest.fixture(scope="module")
def plan(case):
    return make_plan(case)


@pytest.fixture
def path(plan, tmp_path):
    plan.save(tmp_path / "plan.json")
    return tmp_path / "plan.json"


@pytest.mark.parametrize("base", ["gas", "grid", "coupled"])
def test_round_trip(small_case, small_plan, base, tmp_path):
    plan = small_plan(base)
    plan.save(tmp_path / "plan.json")
    assert json.loads((tmp_path / "plan.json").read_text())["format"] == 1
    assert load_plan(tmp_path / "plan.json", small_case(base)).model_dump_json() == plan.model_dump_json()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_plan_saved_again_on_windows_is_read(plan, path, encoding):
    path.write_text(path.read_text(), encoding=encoding)
    assert load_plan(path).cost == plan.cost


def test_a_plan_is_tied_to_its_case(small_case, path):
    with pytest.raises(InputError, match="made for the case 'coupled'"):
        load_plan(path, small_case("gas"))
    with pytest.raises(InputError, match="an earlier version of this case"):
        load_plan(path, small_case("coupled", {"gas.pipes.0.length_km": 41}))


@pytest.mark.parametrize("text", ["", "[]", "null", '{"format": 1, "case": "cou', '{"format": 1}'])
def test_what_is_no_plan_is_refused(path, text):
    path.write_text(text)
    with pytest.raises(InputError, match=r"plan\.json"):
        load_plan(path)


@pytest.mark.parametrize(
    ("place", "value", "words"),
    [
        ("format", 2, "upgrade"),
        ("cost", "much", "cost"),
        ("costs", {}, "damaged"),
        ("setpoints", {}, "damaged"),
        ("band.low_mw", [0], "damaged"),
        ("band.low_mw", [5, 5, 5, 5], "damaged"),
        ("band.high_mw", [0, None, 0, 0], "high_mw"),
        ("band.slew_mw_min", [0], "damaged"),
        ("outlook.knots_s", [0, 100, 7200, 10800], "damaged"),
        ("expected", {"hvf": [0, 0, 0, 0]}, "damaged"),
        ("start.pressure_bar", [60, -1], "damaged"),
        ("start.node_mix", [[0, 0], [0, 0]], "damaged"),
        ("start.pipe_mix", [[]], "damaged"),
        ("start.pipe_mix", [[[2, -1]]], "damaged"),
    ],
)
def test_a_damaged_or_newer_plan_is_refused(case, path, place, value, words):
    raw = json.loads(path.read_text())
    part, _, key = place.rpartition(".")
    (raw[part] if part else raw)[key] = value
    path.write_text(json.dumps(raw))
    with pytest.raises(InputError) as refusal:
        load_plan(path, case)
    assert words in str(refusal.value).replace(str(path), "")
