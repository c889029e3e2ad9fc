"""Heating value, relative density, Wobbe index and compressibility, against ISO 6976 and NIST's GERG-2008."""

import csv
import json
from math import pi, sqrt

import pytest

IDEAL_MOL_M3 = 101325 / (8.314462618 * 288.15)


def at_rest(drive, build, hvf=0.0, pressure_bar=50.0, **keys):
    sources = [build.at("a", pressure_bar=pressure_bar, hvf=hvf)]
    return drive(build.gas(hours=0.05, pipes=[build.pipe("a", "b")], sources=sources, **keys)).assert_sound()


@pytest.mark.parametrize("clause", ["D.2", "D.4.3"])  # the worked examples at 15 °C
def test_indices_match_the_worked_examples_of_iso_6976(drive, build, reference_data, clause):
    examples = json.loads((reference_data / "gas_quality/iso6976_2016_annex_d.json").read_text())
    example = next(e for e in examples if e["clause"] == clause)
    composition = {name.replace(" ", "_").replace("-", "_"): x for name, x in example["mole_fractions"].items()}
    run = at_rest(drive, build, composition=composition)
    symbols = {"Hvg": "gcv_mj_m3", "G": "relative_density", "Wg": "wobbe_mj_m3"}
    expected = {symbols[key]: value for key, value in example["expected"].items() if key in symbols}
    assert expected
    assert {quantity: run[f"node/b/{quantity}"][-1] for quantity in expected} == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("hvf", [0.0, 0.2, 1.0])
def test_an_ideal_blend_mixes_linearly(drive, build, hvf):
    """Hydrogen has 286.15 kJ/mol and 2.01588 g/mol."""
    gcv_mj_m3 = IDEAL_MOL_M3 * (hvf * 0.28615 + (1 - hvf) * 52 * 0.6 * 28.96e-3)
    density = hvf * 2.01588 / 28.96 + (1 - hvf) * 0.6
    run = at_rest(drive, build, hvf)
    assert run["node/b/gcv_mj_m3"] == pytest.approx(gcv_mj_m3)
    assert run["node/b/relative_density"] == pytest.approx(density)
    assert run["node/b/wobbe_mj_m3"] == pytest.approx(gcv_mj_m3 / sqrt(density))


def test_line_pack_has_the_density_of_gerg_2008(drive, build, reference_data):
    with (reference_data / "gas_quality/gerg2008_h2_blends_computed.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if (row["base_gas"], row["T_K"]) == ("methane", "288.15")]
    assert len(rows) > 50
    for row in rows[::3]:
        hvf, pressure_bar = float(row["h2_mole_fraction"]), float(row["p_bar_abs"])
        run = at_rest(drive, build, hvf, pressure_bar, composition={"methane": 1.0}, compressibility="gerg2008")
        density_kg_m3 = run["pipe/a-b/linepack_kg"] / (pi / 4 * 0.5**2 * 20e3)
        assert density_kg_m3 == pytest.approx(float(row["density_kg_m3"]), rel=5e-4), row  # the table's interpolation
