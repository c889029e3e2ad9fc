"""pandapower's JSON files: today's, older and future ones, and those that name code or other files."""

import json
import sys

import pandapower
import pandapower.control
import pytest

from hcng_base.errors import InputError
from scenarios.loading import build_case, load_case
from scenarios.saving import save_case


@pytest.fixture(scope="module")
def text():
    net = pandapower.create_empty_network(sn_mva=10.0)
    high, low, far = (pandapower.create_bus(net, kv, name) for kv, name in ((110, "Süd"), (20, "mill"), (20, "farm")))
    pandapower.create_ext_grid(net, high)
    pandapower.create_transformer(net, high, low, "25 MVA 110/20 kV", tap_pos=2)
    pandapower.create_line(net, low, far, 3.0, "NA2XS2Y 1x185 RM/25 12/20 kV")
    pandapower.create_load(net, far, 4.0, 1.0)
    pandapower.create_sgen(net, far, 1.0, controllable=True, min_p_mw=0.5, max_p_mw=2.0)
    pandapower.create_pwl_cost(net, 0, "sgen", [[0.5, 2.0, 30.0]])
    pandapower.control.ConstControl(net, "load", "p_mw", 0)
    return pandapower.to_json(net)


@pytest.fixture
def document(text):
    return json.loads(text)


@pytest.fixture
def load(tmp_path):
    def loaded(document, encoding="utf-8"):
        text = document if isinstance(document, str) else json.dumps(document, ensure_ascii=False)
        (tmp_path / "grid.json").write_bytes(text.encode(encoding))
        return build_case({"format": 1, "name": "x", "grid": {"network": "grid.json"}}, folder=tmp_path)

    return loaded


def set_cell(document, table, column, value):
    frame = document["_object"][table]
    split = json.loads(frame["_object"])
    split["data"][0][split["columns"].index(column)] = value
    frame["_object"] = json.dumps(split, ensure_ascii=False)


def voltages_pu(net):
    pandapower.runpp(net, numba=False, lightsim2grid=False)
    return list(net.res_bus.vm_pu)


def test_a_file_is_read_as_pandapower_reads_it(load, text, caplog):
    case = load(text)
    assert voltages_pu(case.network.net) == voltages_pu(pandapower.from_json_string(text))
    assert list(case.network.buses) == ["Süd", "mill", "farm"]
    unit = case.units[1]
    assert (unit.name, unit.p_min_mw, unit.p_max_mw, unit.cost_per_mwh) == ("sgen0", 0.5, 2.0, pytest.approx(30))
    assert "controllers are not used" in caplog.text


def test_the_fingerprint_follows_the_tables_and_survives_saving(load, document, tmp_path):
    case = load(document, "utf-16")
    save_case(case, tmp_path / "elsewhere/case.toml")
    assert load_case(tmp_path / "elsewhere").fingerprint == case.fingerprint == load(document, "utf-8-sig").fingerprint
    set_cell(document, "load", "p_mw", 4.1)
    assert load(document).fingerprint != case.fingerprint


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_file_from_release_2_is_converted(load, document, text):
    """Release 2 had `tap_phase_shifter` for `tap_changer_type`, without which the tap would be ignored."""
    content = document["_object"]
    content["version"] = "2.4.0"
    del content["format_version"]
    set_cell(document, "trafo", "tap_changer_type", False)
    content["trafo"] = json.loads(json.dumps(content["trafo"]).replace("tap_changer_type", "tap_phase_shifter"))
    assert voltages_pu(load(document).network.net) == pytest.approx(voltages_pu(pandapower.from_json_string(text)))


@pytest.mark.parametrize("keys", [["version"], ["version", "format_version"]])
def test_a_future_file_is_refused_with_both_versions(load, document, keys):
    document["_object"] |= dict.fromkeys(keys, "9.1.0")
    with pytest.raises(InputError, match=rf"pandapower 9\.1\.0 .* installed {pandapower.__version__}"):
        load(document)


@pytest.mark.parametrize("where", ["top", "cell", "escaped cell"])
def test_a_foreign_module_is_refused_before_it_is_imported(load, document, tmp_path, monkeypatch, where):
    (tmp_path / "my_controls.py").write_text("class Droop: pass")
    monkeypatch.syspath_prepend(tmp_path)
    foreign = {"_module": "my_controls", "_class": "Droop", "_object": "{}"}
    if where == "top":
        document["_object"]["extra"] = foreign
    else:
        set_cell(document, "bus", "zone", foreign)
    if where == "escaped cell":
        document["_object"]["bus"]["_object"] = document["_object"]["bus"]["_object"].replace("_mod", "\\u005fmod")
    with pytest.raises(InputError, match="names the Python module 'my_controls'"):
        load(document)
    assert "my_controls" not in sys.modules


def test_a_table_is_never_read_from_another_file(load, document, tmp_path):
    (tmp_path / "loads.json").write_text(document["_object"]["load"]["_object"])
    document["_object"]["load"]["_object"] = str(tmp_path / "loads.json")
    with pytest.raises(InputError, match="not valid JSON"):
        load(document)


@pytest.mark.parametrize(
    ("table", "column", "value", "message"),
    [
        ("load", "bus", 7, "load 0: bus 7 is not a bus"),
        ("line", "length_km", 0, "line 0: length_km must be a number above zero"),
        ("load", "p_mw", None, "load 0: p_mw must be a number"),
        ("load", "p_mw", "4,0", "load 0: p_mw must be a number"),
    ],
)
def test_impossible_values_are_named(load, document, table, column, value, message):
    set_cell(document, table, column, value)
    with pytest.raises(InputError, match=message):
        load(document)


def test_other_files_are_refused(load, text, document):
    for wrong, message in ((text[:500], "not valid JSON"), ("[1]", "no pandapower network"), ("[" * 10**5, "damaged")):
        with pytest.raises(InputError, match=message):
            load(wrong)
    set_cell(document, "bus", "name", "Süd")
    with pytest.raises(InputError, match="save the file as UTF-8"):
        load(document, "cp1252")
