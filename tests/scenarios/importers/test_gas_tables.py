"""Gas networks from tables of nodes and pipes."""

import re
from pathlib import Path

import openpyxl
import pytest

from hcng_base.errors import InputError
from scenarios.importers import draft, read_gas_network
from scenarios.loading import build_case

NODES = "node,pressure_bara,demand_kg_s\n1,61.01325,\n2,,12.5\n"
PIPES = "from,to,length_km,diameter_mm\n1,2,40.5,600\n"
NORMAL_KG_M3 = 0.6 * 28.96 / 22.414


@pytest.fixture
def read(tmp_path):
    def read_texts(nodes=NODES, pipes=PIPES, encoding="utf-8"):
        for name, text in (("nodes", nodes), ("pipes", pipes)):
            (tmp_path / f"{name}.csv").write_text(text, encoding=encoding)
        return read_gas_network(tmp_path)

    return read_texts


@pytest.mark.parametrize(
    ("heading", "value"), [("pressure_bara", 61.01325), ("Pressure [bar(g)]", 60), ("pressure in MPa abs", 6.101325)]
)
def test_gauge_and_absolute_pressures(read, heading, value):
    case = build_case(read(f"node,{heading}\n1,{value}\n2,\n").case)
    assert case.gas.sources[0].pressure_bar.at(0) == 61.01325


@pytest.mark.parametrize(
    ("unit", "kg_s"),
    [
        ("kg/s", 3600),
        ("Nm³/h", NORMAL_KG_M3),
        ("Sm3 per hour", NORMAL_KG_M3 * 273.15 / 288.15),
        ("1000 Nm3/day", NORMAL_KG_M3 * 1000 / 24),
        ("MW", 3600 / 52),
    ],
)
def test_normal_and_standard_volumes(read, unit, kg_s):
    case, notes = read(f"node,pressure_bara,Demand ({unit})\n1,60,\n2,,3600\n")
    assert case["gas"]["loads"][0]["flow_kg_s"] == pytest.approx(kg_s)
    assert "neither" not in " ".join(notes)


@pytest.mark.parametrize(
    "pipes",
    [
        "From,To,Length [m],Diameter [m]\n1,2,40500,0.6\n",
        "Our pipes\n\nfrom;to;length (km);diameter (cm)\n1;2;40,5;60\nTotal;;40,5;\nSurveyed in May\n",
        "from\tto\tlength\tdiameter\n\t\tkm\tmm\n1.0\t2.0\t40.5 km\t600\n",
        'from,to,length_m,diameter_mm,status\n1,2,"40,500.0",600,1\n2,1,5,600,0\n',
    ],
)
def test_pipes_read_the_same_however_they_are_written(read, pipes):
    assert read(pipes=pipes, encoding="utf-16").case == read().case


def test_a_guessed_code_page_is_noted(read):
    case, notes = read(NODES.replace("\n2,", "\nLiège,"), PIPES.replace(",2,", ",Liège,"), "cp1252")
    assert case["gas"]["loads"][0]["node"] == "Liège"
    assert "nodes.csv is not UTF-8" in " ".join(notes)


def test_the_manuals_example_reads(read):
    page = (Path(__file__).parents[3] / "docs/formats.md").read_text(encoding="utf-8")
    gas = build_case(read(*re.findall(r"```csv\n(.*?)```", page, re.DOTALL)).case).gas
    assert gas.loads[0].flow_kg_s.at(0) == pytest.approx(45000 / 3600 * NORMAL_KG_M3)


def test_a_workbook_reads_as_its_sheets_do(read, tmp_path):
    expected, book = read().case["gas"], openpyxl.Workbook()
    for rows in ([[1, 2, 40.5, 600]], [[1, 61.01325, None], [2, None, 12.5]]):
        sheet = book.create_sheet()
        for row in [(PIPES if len(rows) == 1 else NODES).split()[0].split(","), *rows]:
            sheet.append(row)
    book.save(tmp_path / "network.xlsx")
    assert read_gas_network(tmp_path / "network.xlsx").case["gas"] == expected
    with pytest.raises(InputError, match="given by another table too"):
        read_gas_network(tmp_path)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("length_km", "length", "'length' has no unit that is known"),
        ("demand_kg_s", "demand_mcm_day", "has no unit that is known"),
        ("demand_kg_s", "flow_kg_s", "could be gas in or out"),
        ("40.5", '"40,500"', "line 2: '40,500' could have a decimal mark or a thousands mark"),
        ("40.5,600", '4.034,600\n1,2,"1,2",600', "line 2: '4.034' could have a decimal mark"),
        ("40.5", "40,5", "line 2: has more cells than headings"),
        ("40.5", "", "line 2: has no length"),
        ("12.5", "-12.5", "negative demand"),
        ("2,,12.5", "2,,12.5\n2,,1", "line 4: '2' has a row already"),
        ("2,,12.5", "22,,12.5", "'22' has a flow or a pressure, but no pipe; did you mean '2'"),
        ("from,to", "a,b", "has no table of pipes"),
    ],
)
def test_the_ambiguous_and_the_faulty_are_refused(read, old, new, message):
    with pytest.raises(InputError, match=message):
        read(NODES.replace(old, new), PIPES.replace(old, new))


def test_too_many_rows_are_refused(read, monkeypatch):
    monkeypatch.setattr(draft, "MOST_ELEMENTS", 2)
    with pytest.raises(InputError, match="more than 2 elements"):
        read()


@pytest.mark.parametrize(
    ("folder", "demand_mm3_day", "compressors"), [("belgian20", 46.318, 2), ("coupled_ieee24_belgian_h2", 46.298, 0)]
)
def test_published_tables_read_as_they_are(reference_data, folder, demand_mm3_day, compressors):
    case, notes = read_gas_network(reference_data / folder)
    gas = build_case(case).gas
    assert (len(gas.pipes), len(gas.sources), len(gas.loads), len(gas.compressors)) == (24, 6, 9, compressors)
    assert sum(pipe.length_km for pipe in gas.pipes) == pytest.approx(554.5, abs=0.5)
    drawn_kg_s = sum(load.flow_kg_s.at(0) for load in gas.loads)
    assert drawn_kg_s == pytest.approx(demand_mm3_day * 1e6 / 86400 * NORMAL_KG_M3 * 273.15 / 288.15)
    for words in ("taken as absolute", "taken as standard", "roughness of 0.05 mm", "Left out of"):
        assert words in " ".join(notes)
