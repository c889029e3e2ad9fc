"""The matgas reader, on a small file written here and on GasModels.jl's own."""

import pytest

from hcng_base.errors import InputError
from scenarios.importers import draft, read_gas_network
from scenarios.loading import build_case

TEMPLATE = """function mgc = valley
mgc.gas_specific_gravity = 0.6; mgc.temperature = 280; mgc.compressibility_factor = 0.9;
mgc.units = 'si';  % not 'usc'
mgc.base_pressure = 5e6; mgc.base_length = 5000; mgc.base_flow = 100;
mgc.is_per_unit = {0};
% id p_min p_max p_nominal junction_type status pipeline_name
mgc.junction = [
1 {1} {2} {3} 1 1 'North; 50% line'
2 {1} {2} {3} 0 1 'b'
3 {1} {2} {3} 0 0 'c'
];
mgc.pipe = [
7 1 2 0.6 {4} 0.01 0 Inf 1
8 2 3 0.6 {4} 0.01 0 Inf 1
];
mgc.receipt = [1 1 0 {5} {5} 1 1];
mgc.delivery = [1 2 0 {5} {5} 0 1];
mgc.storage = [1 2 3];
end
"""
SI, PER_UNIT = TEMPLATE.format(0, 3e6, 7e6, 6e6, 40000, 25), TEMPLATE.format(1, 0.6, 1.4, 1.2, 8, 0.25)


@pytest.fixture
def read(tmp_path):
    def read_text(text, encoding="utf-8", **options):
        (tmp_path / "valley.m").write_text(text, encoding=encoding, newline="\r\n")
        return read_gas_network(tmp_path / "valley.m", **options)

    return read_text


@pytest.mark.parametrize("text", [SI, PER_UNIT], ids=["si", "per unit"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_values_arrive_in_the_units_of_a_case(read, text, encoding):
    gas = build_case(read(text, encoding).case).gas
    assert [(node.name, node.p_min_bar, node.p_max_bar) for node in gas.nodes] == [("1", 30, 70), ("2", 30, 70)]
    assert [(pipe.length_km, pipe.diameter_mm, pipe.friction) for pipe in gas.pipes] == [(40, 600, 0.01)]
    assert (gas.sources[0].pressure_bar.at(0), gas.loads[0].flow_kg_s.at(0)) == (60, 25)
    assert (gas.relative_density, gas.temperature_k, gas.compressibility) == (0.6, 280, 0.9)


def test_options_apply_and_omissions_are_listed(read):
    case, notes = read(SI, scale=0.5, pressure_bar=65)
    assert (case["gas"]["loads"][0]["flow_kg_s"], case["gas"]["sources"][0]["pressure_bar"]) == (12.5, 65)
    for words in ("junction 3, pipe 8", "tables: storage", "mgc.pipe: p_min, p_max", "not the file's 60"):
        assert words in " ".join(notes)


def test_the_comment_above_a_table_may_reorder_its_columns(read):
    heading = "% id fr_junction to_junction length diameter friction_factor p_min p_max status\nmgc.pipe"
    assert read(SI.replace("mgc.pipe", heading).replace("0.6 40000", "40000 0.6")).case == read(SI).case


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("end\n", "mgc.pipe(:, 5) = mgc.pipe(:, 5) * 1000;", "line 19: .* is code, which is never run"),
        ("'si'", "'usc'", "mgc.units is 'usc'"),
        ("40000", "40*1000", r"row 1 of mgc.pipe: length is '40\*1000'"),
        ("7 1 2 0.6", "7 1 2 0,6", "has 9 values, but row 1 has 10"),
        ("7 1 2", "7 1 22", "no node is named '22'"),
        ("mgc.pipe", "% id fr_junction to_junction length\nmgc.pipe", "names other columns"),
        ("3];\nend", "3", "cut short"),
        ("mgc.base_flow = 100;\nmgc.is_per_unit = 0", "mgc.is_per_unit = 1", "mgc.base_flow is missing"),
    ],
)
def test_faults_are_refused_with_their_place(read, old, new, message):
    with pytest.raises(InputError, match=message):
        read(SI.replace(old, new))


def test_too_many_elements_are_refused(read, monkeypatch):
    monkeypatch.setattr(draft, "MOST_ELEMENTS", 4)
    with pytest.raises(InputError, match="more than 4 elements"):
        read(SI)


@pytest.mark.parametrize(("name", "pipes"), [("A1", 24), ("case-6", 4), ("case-30", 24), ("gaslib-582-G", 278)])
def test_published_files_become_valid_cases(reference_data, name, pipes):
    assert len(build_case(read_gas_network(reference_data / f"matgas_networks/{name}.m").case).gas.pipes) == pipes


def test_regulators_that_face_each_other_become_one_station(reference_data):
    """GasLib-582's XML has 23 control valves, which its matgas form writes as 46 regulators."""
    case, notes = read_gas_network(reference_data / "matgas_networks/gaslib-582-G.m")
    assert len(case["gas"]["regulators"]) == 23
    assert "face each other" in " ".join(notes)


def test_gaslib_40_is_the_same_network_from_xml_and_from_matgas(reference_data):
    """The files name things differently, so pipes are paired by length, and their ends must then pair the nodes."""
    files = ("gaslib_native/GasLib-40/GasLib-40.net", "matgas_networks/gaslib-40-E.m")
    xml, matgas = (build_case(read_gas_network(reference_data / file).case).gas for file in files)
    pairs = set()
    for ours, theirs in zip(*(sorted(gas.pipes, key=lambda p: p.length_km) for gas in (xml, matgas)), strict=True):
        assert ours.length_km == pytest.approx(theirs.length_km, abs=1e-7)  # matgas rounds to 0.1 mm
        assert ours.diameter_mm == theirs.diameter_mm
        pairs |= {(ours.start, theirs.start), (ours.end, theirs.end)}
    for ours, theirs in zip(xml.compressors, matgas.compressors, strict=True):
        pairs |= {(ours.start, theirs.start), (ours.end, theirs.end)}
    same = dict(pairs)
    assert len(pairs) == len(same) == len(set(same.values())) == len(xml.nodes) == len(matgas.nodes) == 40
    for table in ("sources", "loads"):
        assert {same[row.node] for row in getattr(xml, table)} == {row.node for row in getattr(matgas, table)}
