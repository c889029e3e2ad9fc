"""The GasLib reader, on a small network written here and on GasLib's own files."""

import re

import pytest

from hcng_base.errors import InputError
from scenarios.importers import gaslib, imported
from scenarios.importers.gaslib import read_gaslib
from scenarios.loading import build_case, load_case
from scenarios.saving import save_case

NET = """<?xml version="1.0" encoding="UTF-8"?>
<network xmlns="http://gaslib.zib.de/Gas" xmlns:framework="http://gaslib.zib.de/Framework">
  <framework:nodes>
    <source id="in">
      <height unit="m" value="12"/> <pressureMin unit="bar" value="20"/> <pressureMax unit="barg" value="70"/>
      <gasTemperature unit="Celsius" value="10"/> <calorificValue unit="MJ_per_m_cube" value="40"/>
      <normDensity unit="kg_per_m_cube" value="0.8"/> <molarMass unit="kg_per_kmol" value="17.9"/>
    </source>
    <innode id="mid"/> <innode id="high"><pressureMax unit="bar" value="90"/></innode> <innode id="gate"/>
    <sink id="Münster"><pressureMax unit="bar" value="20"/></sink>
  </framework:nodes>
  <framework:connections>
    <pipe id="main" from="in" to="mid">
      <length unit="km" value="55"/> <diameter unit="mm" value="500"/> <roughness unit="mm" value="0.1"/>
      <heatTransferCoefficient unit="W_per_m_square_per_K" value="2"/>
    </pipe>
    <compressorStation id="boost" from="mid" to="high"/>
    <resistor id="filter" from="high" to="gate"><pressureLoss unit="barg" value="0.5"/></resistor>
    <controlValve id="reduce" from="gate" to="Münster"/>
    <valve id="bypass" from="gate" to="Münster"/>
  </framework:connections>
</network>
"""
SCN = """<boundaryValue xmlns="http://gaslib.zib.de/Gas"><scenario id="cold">
  <node type="entry" id="in"><flow bound="both" unit="1000m_cube_per_hour" value="90"/></node>
  <node type="exit" id="Münster">
    <flow bound="both" unit="1000m_cube_per_hour" value="90"/> <pressure bound="lower" unit="barg" value="9"/>
  </node>
</scenario></boundaryValue>
"""
CS = """<compressorStations>
  <compressorStation id="boost"><drives><gasTurbine id="t"/></drives></compressorStation>
</compressorStations>
"""


@pytest.fixture
def read(tmp_path):
    """Reads the three files above, after replacing `old` with `new` in them."""

    def read_with(old="", new="", encoding="utf-8", newline="\n", **options):
        assert old in NET + SCN + CS
        for suffix, text in ((".net", NET), (".scn", SCN), (".cs", CS)):
            (tmp_path / f"valley{suffix}").write_text(text.replace(old, new), encoding=encoding, newline=newline)
        return read_gaslib(tmp_path / "valley.net", **options)

    return read_with


def test_values_arrive_in_the_units_of_a_case(read):
    gas = build_case(read().case).gas
    entry, town, pipe = gas.nodes[0], gas.nodes[-1], gas.pipes[0]
    assert (entry.elevation_m, entry.p_min_bar, entry.p_max_bar, town.p_min_bar) == (12, 20, 71.01325, 10.01325)
    assert (pipe.length_km, pipe.diameter_mm, pipe.roughness_mm) == (55, 500, 0.1)
    assert (gas.temperature_k, gas.hhv_mj_kg, gas.relative_density) == pytest.approx((283.15, 50, 17.9 / 28.96))
    assert gas.loads[0].flow_kg_s.at(0) == 90e3 / 3600 * 0.8
    assert gas.resistors[0].loss_bar == 0.5  # a difference is the same, gauge or absolute


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('"km" value="55"', '"m" value="55000"'),
        ('"mm" value="500"', '"meter" value="0.5"'),
        ('"barg" value="70"', '"Pa" value="7101325"'),
        ('"barg" value="9"', '"bar" value="10.01325"'),
        ('"Celsius" value="10"', '"Fahrenheit" value="50"'),
        ('"1000m_cube_per_hour" value="90"', '"m_cube_per_s" value="25"'),
        ('"1000m_cube_per_hour" value="90"', f'"1000Sm3_per_hour" value="{90 * 288.15 / 273.15}"'),
        ('"kg_per_m_cube" value="0.8"', f'"kg_per_Sm3" value="{0.8 * 273.15 / 288.15}"'),
    ],
)
def test_the_declared_unit_is_honoured(read, old, new):
    assert read(old, new) == read()


@pytest.mark.parametrize(("encoding", "declared"), [("utf-8-sig", "UTF-8"), ("utf-16", "UTF-16"), ("utf-16", "UTF-8")])
def test_files_saved_on_windows_read_the_same(read, encoding, declared):
    assert read("UTF-8", declared, encoding, newline="\r\n") == read()


def test_controls_are_assumed_from_the_limits_and_stated(read):
    case, notes = read()
    gas, text = case["gas"], "\n".join(notes)
    assert gas["sources"][0]["pressure_bar"] == pytest.approx(20 + 0.9 * 51.01325, abs=0.005)
    assert gas["regulators"][0]["outlet_bar"] == pytest.approx(19.0, abs=0.005)
    assert gas["compressors"][0]["ratio"] == pytest.approx(81 / 65.91, abs=0.005)
    assert gas["valves"][0]["open"] == 0
    for stated in ("hold 65.91 bar", "reduce 19", "boost 1.23", "regulator: bypass", "heatTransfer", "30% efficient"):
        assert stated in text


def test_the_pressure_and_the_scale_can_be_chosen(read):
    gas = read(scale=0.5, pressure_bar=55.0).case["gas"]
    assert (gas["sources"][0]["pressure_bar"], gas["loads"][0]["flow_kg_s"]) == (55, 10)


def test_an_electric_drive_burns_no_gas(read):
    assert "efficiency" not in read("gasTurbine", "electricMotor").case["gas"]["compressors"][0]


def test_a_flow_given_as_a_range_takes_its_middle_and_says_so(read):
    lower = '<flow bound="lower" unit="m_cube_per_s" value="5"/><flow bound="upper"'
    case, notes = read('<flow bound="both"', lower)
    assert case["gas"]["loads"][0]["flow_kg_s"] == 15 * 0.8
    assert any("middle" in note and "Münster" in note for note in notes)


def test_several_scenarios_are_refused(read):
    second = '</scenario><scenario id="mild"><node id="Münster"><flow unit="m_cube_per_s" value="5"/></node></scenario>'
    with pytest.raises(InputError, match=r"2 scenarios.*keep one of 'cold', 'mild'"):
        read("</scenario>", second)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('unit="km"', 'unit="mile"', "pipe 'main': <length> has the unknown unit 'mile'"),
        ('unit="barg" value="70"', 'value="70"', "source 'in': <pressureMax> has no unit"),
        ('value="55"', 'value="5,5"', "has the value '5,5'; expected a number"),
        ('value="55"', 'value="NaN"', "expected a number"),
        ('value="0.8"', 'value="0"', "<normDensity> comes to 0"),
        ("<length ", "<lenght ", "has no <length>"),
        ('to="mid"', 'to="midd"', "did you mean 'mid'"),
        ('id="gate"', 'id="mid"', "needs an id of its own"),
        ("<valve ", "<vaIve ", "unknown kind; did you mean 'valve'"),
        ('"exit" id="Münster"', '"exit" id="Munster"', "valley.scn: node 'Munster': is not in the network"),
        ('type="exit"', 'type="entry"', "the network has it as <sink>"),
        ('value="90"/></node>', 'value="-90"/></node>', "negative flow"),
        ('"boost"><drives>', '"boots"><drives>', "valley.cs: compressorStation 'boots': is not in the network"),
        ("</network>", "", "is not valid XML"),
        ("boundaryValue", "network", "holds <network>, not <boundaryValue>"),
        ("<network ", '<!DOCTYPE network [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;">]><network ', "has a <!DOCTYPE>"),
    ],
)
def test_a_fault_is_refused_with_its_place(read, old, new, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(old, new)


def test_faults_are_reported_together(read):
    with pytest.raises(InputError, match="has 2 faults"):
        read('unit="mm"', 'unit="inch"')


def test_missing_files_are_named(tmp_path):
    with pytest.raises(InputError, match="cannot be read"):
        read_gaslib(tmp_path / "valley.net")
    (tmp_path / "valley.net").write_text(NET, encoding="utf-8")
    with pytest.raises(InputError, match=r"give a \.scn file"):
        read_gaslib(tmp_path / "valley.net")


@pytest.mark.parametrize(("module", "limit"), [(imported, "LARGEST_FILE_MB"), (gaslib, "MOST_ELEMENTS")])
def test_a_network_past_a_limit_is_refused(read, monkeypatch, module, limit):
    monkeypatch.setattr(module, limit, 0)
    with pytest.raises(InputError, match=r"(larger|more) than 0"):
        read()


def test_gaslib_24_saves_as_a_case_that_loads_again(reference_data, tmp_path):
    """Its lengths are in km and m, its diameters in m and mm, and its heights have no unit."""
    raw, notes = read_gaslib(reference_data / "gaslib_native/GasLib-24/GasLib-24.net")
    case = build_case(raw)
    save_case(case, tmp_path / "case.toml")
    assert load_case(tmp_path).fingerprint == case.fingerprint
    assert min(pipe.length_km for pipe in case.gas.pipes) == 0.01
    assert max(pipe.diameter_mm for pipe in case.gas.pipes) == 2100
    assert "24 heights have no unit, and are taken as metres." in notes
