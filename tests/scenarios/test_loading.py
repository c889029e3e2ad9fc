"""Finding and reading case files, their faults, and the fingerprint."""

import copy
import pickle
import tomllib
from functools import reduce

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hcng_base.errors import InputError
from scenarios.loading import build_case, bundled_cases, load_case

GONE = object()


def put(raw, path, value):
    *parents, key = [int(key) if key.isdigit() else key for key in path.split(".")]
    table = reduce(lambda table, key: table.setdefault(key, {}) if isinstance(key, str) else table[key], parents, raw)
    if value is GONE:
        del table[key]
    else:
        table[key] = value


def changed(raw, changes):
    raw = copy.deepcopy(raw)
    for path, value in changes.items():
        put(raw, path, value)
    return raw


def paths(raw, prefix=""):
    """The path of every table, list and value."""
    for key, value in raw.items() if isinstance(raw, dict) else enumerate(raw):
        yield f"{prefix}{key}", value
        if isinstance(value, dict | list):
            yield from paths(value, f"{prefix}{key}.")


def faults(raw):
    with pytest.raises(InputError) as refusal:
        build_case(raw, origin="my.toml")
    first, *rest = str(refusal.value).split("\n  - ")
    assert first.startswith("my.toml")
    return rest or [first.removeprefix("my.toml: ")]


def saved(folder, data):
    (folder / "my.toml").write_bytes(data.encode() if isinstance(data, str) else data)
    return folder / "my.toml"


def test_reference_examples_load(reference_data):
    cases = {path.stem: load_case(path) for path in (reference_data.parent / "examples").glob("*.toml")}
    assert cases["yamal"].gas.pipes[0].diameter_mm == 1422
    assert cases["yamal"].gas.loads[0].flow_kg_s.at(23400) == pytest.approx((401.52 + 602.28) / 2)
    assert cases["hydrogen_front"].time.horizon_s == 12 * 3600
    assert cases["hydrogen_front"].gas.sources[0].hvf.at(3630) == pytest.approx(0.05)


def test_a_case_is_found_by_name_path_or_folder(tmp_path, monkeypatch, example_text):
    monkeypatch.setattr("scenarios.loading._BUNDLED", tmp_path)
    with pytest.raises(InputError, match=r"folder without a case\.toml"):
        load_case(tmp_path)
    (tmp_path / "case.toml").write_text(example_text)
    assert list(bundled_cases()) == ["case"]
    assert {load_case(given).name for given in ("case", tmp_path, tmp_path / "case.toml")} == {"valley"}
    with pytest.raises(InputError, match=r"no such file.*did you mean 'case'"):
        load_case("Case")
    with pytest.raises(InputError, match="no such file"):
        load_case("x" * 5000)


@pytest.mark.parametrize(
    ("changes", "place", "remedy"),
    [
        ({"gas.pipes.0.diameter_mm": 0.6}, "gas.pipes['main'].diameter_mm", "did you mean 600?"),
        ({"gas.pipes.0.length_km": 40000}, "gas.pipes['main'].length_km", "did you mean 40?"),
        ({"gas.hvf_max": 20}, "gas.hvf_max", "did you mean 0.2?"),
        ({"gas.sources.0.hvf": {"time_s": [0, 9], "value": [0, 5]}}, "gas.sources['import'].hvf", "mean 0.05?"),
        ({"gas.sources.0.pressure_bar": 6e6}, "gas.sources['import'].pressure_bar", "did you mean 60?"),
        ({"gas.nodes.1.p_min_bar": 35e5, "gas.nodes.1.p_max_bar": 70}, "gas.nodes['works'].p_min_bar", "mean 35?"),
        ({"gas.temperature_k": 15}, "gas.temperature_k", "did you mean 288.15?"),
        ({"stations.0.efficiency": 70}, "stations['electrolyser'].efficiency", "did you mean 0.7?"),
        ({"gas.HVF_MAX": 0.1}, "gas.HVF_MAX", "did you mean 'hvf_max'?"),
        ({"gas.loads.0.power_mw": GONE, "gas.loads.0.powr_mw": 1}, "gas.loads['kilns'].powr_mw", "mean 'power_mw'?"),
        ({"gas.sources.0.node": GONE, "gas.sources.0.nod": "works"}, "gas.sources['import'].nod", "mean 'node'?"),
        ({"gas.units": []}, "gas.units", "write its heading as [[units]]"),
        ({"gas.emitted_co2_per_t": 1}, "gas.emitted_co2_per_t", "move it above the first [table]"),
        ({"gas.hvf_max": "0.2"}, "gas.hvf_max", "expected a number, without quotes"),
        ({"gas.hvf_max": float("nan")}, "gas.hvf_max", "finite"),
        ({"gas.hvf_max": True}, "gas.hvf_max", "expected a number"),
        ({"gas.loads": {"name": "kilns"}}, "gas.loads", "[[double brackets]]"),
        ({"gas.loads.0.name": GONE}, "gas.loads[entry 1].name", "is missing; add it"),
        ({"gas.loads.0.name": "a\nb"}, "gas.loads['a\\nb'].name", "on one line"),
        ({"gas.loads.0.flow_kg_s": 3}, "gas.loads['kilns']", "exactly one of flow_kg_s and power_mw"),
        ({"gas.loads.0.node": "work"}, "gas.loads['kilns'].node", "did you mean 'works'?"),
        ({"gas.sources.0.gas": "natural"}, "gas.sources['import'].gas", "did you mean 'natural_gas'?"),
        ({"gas.gases": [{"name": "hydrogen"}]}, "gas.gases['hydrogen']", "choose another"),
        ({"gas.composition": {"methane": 90, "ethane": 10}}, "gas.composition", "write 90 % as 0.9"),
        ({"gas.composition": {"methan": 1}}, "gas.composition", "did you mean 'methane'?"),
        ({"gas.composition": {"methane": 0.9, "hydrogen": 0.1}}, "gas.composition", "the source's hvf"),
        ({"gas.composition": {"methane": 1}, "gas.hhv_mj_kg": 50}, "gas", "give either"),
        ({"gas.compressibility": "papay"}, "gas.compressibility", "gerg2008"),
        ({"gas.pipes": []}, "gas.nodes", "no source reaches 'works'"),
        ({"gas.sources.0.pressure_bar": GONE, "gas.sources.0.flow_kg_s": 9}, "gas.nodes", "a node initial_bar"),
        ({"gas.valves": [{"name": "v", "from": "works", "to": "works"}]}, "gas.valves['v']", "must differ"),
        (
            {"gas.resistors": [{"name": "r", "from": "terminal", "to": "works", "drag": 2}]},
            "gas.resistors['r']",
            "needs diameter_mm",
        ),
        ({"gas.loads": [{"name": "a", "node": "works", "power_mw": 1}] * 2}, "gas.loads", "its own name"),
        ({"stations.0.store_initial_kg": 5000}, "stations['electrolyser']", "above store_max_kg (4000)"),
        ({"stations.0.p_min_mw": 50}, "stations['electrolyser']", "above p_max_mw (40)"),
        ({"renewables.0.rating_mw": 100}, "renewables['solar'].forecast_mw", "above rating_mw (100)"),
        ({"renewables.0.bus": 99}, "renewables['solar'].bus", "choose from '0', '1'"),
        ({"units": [{"name": "u", "bus": 1, "p_max_mw": -1}]}, "units['u']", "p_min_mw (0) is above"),
        ({"units": [{"name": "u", "bus": 1, "p_max_mw": 9, "gas_node": "works"}]}, "units['u']", "and efficiency"),
        ({"units": [{"name": "gen0", "bus": 1, "p_max_mw": 9}]}, "units['gen0']", "choose another"),
        ({"grid.generators": "replace"}, "units", "set balancing = true"),
        ({"grid.network": "case_118"}, "grid.network", "did you mean 'case118'?"),
        ({"grid.branches": [{"name": "4-3"}]}, "grid.branches['4-3'].name", "did you mean '3-4'?"),
        ({"grid": GONE, "stations": GONE}, "renewables", "add a [grid]"),
        ({"time.step_s": 7}, "time", "whole number of 7 s steps"),
        ({"format": GONE}, "format", "format = 1"),
    ],
)
def test_one_mistake_gives_one_fault_with_its_place_and_remedy(example, changes, place, remedy):
    (fault,) = faults(changed(example, changes))
    assert fault.startswith(f"{place}: ")
    assert remedy in fault


def test_no_fault_hides_another(example):
    mistakes = {
        "gas.hvf_max": 20,
        "gas.pipes.0.diameter_mm": 0.6,
        "gas.pipes.0.friction": 0.01,
        "gas.pipes.0.to": "wroks",
        "gas.nodes.1.p_max_bar": 30,
        "gas.nodes.1.elevaton_m": 3,
        "gas.composition": {"methan": 1},
        "stations.0.efficiency": 70,
        "stations.0.p_min_mw": 50,
        "stations.0.store_min_kg": 2000,
        "renewables.0.bus": 99,
        "renewables.0.rating_mw": 100,
        "renewables.0.sigma_fraction": 20,
    }
    alone = [fault for path, value in mistakes.items() for fault in faults(changed(example, {path: value}))]
    assert len(alone) == len(mistakes)
    assert sorted(faults(changed(example, mistakes))) == sorted(alone)


def test_a_later_format_asks_for_an_upgrade(example):
    assert faults(example | {"format": 2, "new": 1}) == ["has format 2, but this release reads 1; upgrade hcng-sim"]


ANY_VALUE = st.recursive(
    st.sampled_from([float("nan"), float("inf"), 10**400, -1, 0, 1e-320, 1e308, True, "", "works", "3"]),
    lambda inner: (
        st.lists(inner, max_size=2)
        | st.dictionaries(st.sampled_from(["name", "time_s", "value", "file", "hours", "from"]), inner, max_size=2)
    ),
    max_leaves=3,
)


@settings(max_examples=300)
@given(data=st.data(), value=ANY_VALUE | st.just(GONE))
def test_any_value_anywhere_is_read_or_refused_clearly(example_text, data, value):
    raw = tomllib.loads(example_text) | {"time": {"hours": 24, "step_s": 60}}
    put(raw, data.draw(st.sampled_from([path for path, _ in paths(raw)])), value)
    try:
        assert len(build_case(raw, origin="my.toml").fingerprint) == 16
    except InputError as error:
        assert str(error).startswith("my.toml")
        assert "Input should" not in str(error)


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_files_from_any_editor_read_the_same(tmp_path, example_text, encoding, ending):
    text = example_text.replace("works", "Liège\xa0Süd")
    case = load_case(saved(tmp_path, text.replace("\n", ending).encode(encoding)))
    assert case.gas.nodes[1].name == "Liège\xa0Süd"
    assert case.fingerprint == build_case(tomllib.loads(text)).fingerprint


def test_a_code_page_is_harmless_in_comments_and_refused_in_names(tmp_path, example_text):
    text = "# at 15 °C\n" + example_text
    assert load_case(saved(tmp_path, text.encode("cp1252"))).name == "valley"
    with pytest.raises(InputError, match=r"my\.toml: line 3 is not UTF-8 text; save"):
        load_case(saved(tmp_path, text.replace("valley", "#vallée").encode("cp1252")))


@pytest.mark.parametrize(
    ("line", "remedy"),
    [
        ("x = 0,2", "decimals with a point"),
        ("x = .2", "a zero before"),
        ("x = 20 %", "the number alone"),
        ("x = 60 bar", "the number alone"),
        ("x = “town”", "curly quotes"),
        ("x =\xa01", "no-break"),
        ("x = −5", "minus sign"),
        ("x = True", "small letters"),
        ("x = town", "text in quotes"),
        ('x = "C:\\Users\\load.csv"', "write / in paths"),
        ("format = 1", "once"),
    ],
)
def test_syntax_slips_are_named_with_their_line(tmp_path, line, remedy):
    with pytest.raises(InputError, match=rf"my\.toml: not valid TOML: .*line 2.*{remedy}"):
        load_case(saved(tmp_path, f"format = 1\r\n{line}"))


@pytest.mark.parametrize(
    "data",
    [b"", b"x = [1,", b"x = " + b"[" * 5000, b"x = " + b"9" * 5000, b"\xff\xfef", b"PK\x03\x04\x14\0\xff"],
    ids=["empty", "unclosed", "nested", "digits", "cut short", "workbook"],
)
def test_other_files_are_refused_by_name(tmp_path, data):
    with pytest.raises(InputError, match=r"my\.toml"):
        load_case(saved(tmp_path, data))


def test_a_networks_own_generators_are_kept(example):
    """The IEEE 118-bus system has 54 generators and 186 branches, and its slack is bus 69."""
    case = build_case(changed(example, {"grid.network": "case118"}))
    assert (len(case.units), len(case.network.branches)) == (54, 186)
    assert [unit.bus for unit in case.units if unit.balancing] == ["69"]
    assert {"42-49", "42-49#2"} <= {branch.name for branch in case.network.branches}


def test_the_fingerprint_follows_every_number(example):
    numbers = {path: value for path, value in paths(example) if isinstance(value, int | float)}
    edits = [{path: value * 0.99 + 0.001} for path, value in numbers.items() if not path.endswith(("format", "bus"))]
    edits += [{}, {"renewables.0.bus": 1}, {"grid.network": "case9"}, {"time.hours": 12}, {"time.period_s": 1800}]
    edits += [{"uncertainty.tail_dof": 9}, {"gas.pipes.0.from": "works", "gas.pipes.0.to": "terminal"}]
    assert len({build_case(changed(example, edit)).fingerprint for edit in edits}) == len(edits) > 30


@pytest.mark.parametrize(
    "edit",
    [
        {"name": "other", "description": "words"},
        {"time.step_s": 30},
        {"time.hours": 24, "gas.temperature_k": 288.15, "gas.sources.0.hvf": 0, "uncertainty.tail_dof": 5},
        {"tolerances.hvf": 0.01},
        {"gas.pipes.0.length_km": 40.0, "renewables.0.bus": "2"},
        {"gas.loads.0.power_mw": {"time_s": [0, 60], "value": [900, 900]}},
        {"gas.sources.0.hvf": {"time_s": [0, 60], "value": [0, 0]}},
    ],
)
def test_the_fingerprint_ignores_what_a_plan_does_not_depend_on(example, edit):
    assert build_case(changed(example, edit)).fingerprint == build_case(example).fingerprint


def test_the_fingerprint_survives_comments_key_order_and_pickling(tmp_path, example, example_text):
    example["gas"] = dict(reversed(example["gas"].items()))
    commented = load_case(saved(tmp_path, example_text.replace("\n", "  # note\n\n")))
    assert commented.fingerprint == pickle.loads(pickle.dumps(build_case(example))).fingerprint


def test_hours_written_as_seconds_get_a_warning(caplog):
    source = {"name": "s", "node": "a", "pressure_bar": {"time_s": [6, 12, 18], "value": [50, 55, 50]}}
    build_case({"format": 1, "name": "slip", "gas": {"nodes": [{"name": "a"}], "sources": [source]}})
    assert "seconds, not hours" in caplog.text
