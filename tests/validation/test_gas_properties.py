"""Heating value, density, Wobbe index and compressibility, against ISO 6976:2016 and NIST's GERG-2008."""

import csv
import json
from itertools import groupby
from math import pi, sqrt

import pytest

from scenarios.schema.components import COMPONENTS

R_J_MOL_K = 8.314462618


@pytest.fixture(scope="module")
def examples(reference_data):
    """The worked examples by clause, with components under our names."""
    listed = json.loads((reference_data / "gas_quality/iso6976_2016_annex_d.json").read_text())
    for example in listed:
        fractions = example["mole_fractions"].items()
        example["composition"] = {name.replace(" ", "_").replace("-", "_"): x for name, x in fractions}
    return {example["clause"]: example for example in listed}


def filled(drive, build, states, **keys):
    """A separate pipe, `0`, `1` and so on, for each state: an HVF and a pressure in bar. A trickle fills each."""
    pipes = [build.pipe(f"in{k}", f"end{k}", 1.0, name=str(k)) for k in range(len(states))]
    sources = [build.at(f"in{k}", hvf=hvf, pressure_bar=bar) for k, (hvf, bar) in enumerate(states)]
    loads = [build.at(f"end{k}", flow_kg_s=1e-3) for k in range(len(states))]
    return drive(build.gas(hours=0.05, pipes=pipes, sources=sources, loads=loads, **keys)).assert_sound()


def at_conditions(run, example):
    """The plant's readings, which are for 15 °C, restated at an example's own temperatures.

    Volumes scale with Z T. Heat of combustion and the summation factor in Z = 1 - s² are linear in temperature between
    the standard's tabulated values. At 15 °C nothing changes.
    """
    parts = [(x, COMPONENTS[name]) for name, x in example["composition"].items()]
    s_0, s_15, heat_15, heat_25 = (
        sum(x * getattr(part, key) for x, part in parts)
        for key in ("summation_0c", "summation_15c", "hhv_15c_kj_mol", "hhv_25c_kj_mol")
    )
    cooler_k = 15 - example["metering_C"]
    z_ratio = (1 - s_15**2) / (1 - (s_15 + (s_0 - s_15) * cooler_k / 15) ** 2)
    air_z_ratio = 1 + (0.999419 / 0.999595 - 1) * cooler_k / 15  # air's Z at 0 and at 15 °C
    heat_ratio = 1 + (heat_25 / heat_15 - 1) * (example["combustion_C"] - 15) / 10
    gcv_ratio, density_ratio = heat_ratio * z_ratio * 288.15 / (288.15 - cooler_k), z_ratio * air_z_ratio
    return {
        "Hvg": run["node/end0/gcv_mj_m3"][-1] * gcv_ratio,
        "G": run["node/end0/relative_density"][-1] * density_ratio,
        "Wg": run["node/end0/wobbe_mj_m3"][-1] * gcv_ratio / sqrt(density_ratio),
        "Hmg": run["source/in0/power_mw"][-1] / run["source/in0/flow_kg_s"][-1] * heat_ratio,
    }


@pytest.mark.parametrize(
    ("check", "clauses"),
    [("Gas quality at 15 °C", ["D.2", "D.4.3"]), ("Gas quality at other temperatures", ["D.3", "D.4.4"])],
    ids=["15C", "others"],
)
def test_quality_matches_the_examples_of_iso_6976(drive, build, examples, published, check, clauses):
    errors = []
    for example in map(examples.get, clauses):
        run = filled(drive, build, [(0.0, 50.0)], composition=example["composition"])
        found, expected = at_conditions(run, example), example["expected"]
        errors += [abs(found[symbol] / expected[symbol] - 1) for symbol in found if symbol in expected]
    assert len(errors) == 5
    published(check, 100 * max(errors), 0.05)


def test_line_pack_has_the_z_of_gerg_2008(drive, build, reference_data, examples, published):
    with (reference_data / "gas_quality/gerg2008_h2_blends_computed.csv").open() as file:
        rows = sorted(csv.DictReader(file), key=lambda row: (row["base_gas"], row["T_K"]))
    compositions = {"methane": {"methane": 1.0}, "iso6976_example1": examples["D.2"]["composition"]}
    errors = []
    for (gas, kelvin), group in groupby(rows, lambda row: (row["base_gas"], float(row["T_K"]))):
        keys = ("h2_mole_fraction", "p_bar_abs", "molar_mass_g_mol", "Z")
        states = [[float(row[key]) for key in keys] for row in group]
        gas_keys = {"composition": compositions[gas], "temperature_k": kelvin, "compressibility": "gerg2008"}
        run = filled(drive, build, [state[:2] for state in states], **gas_keys)
        for k, (_, bar, g_mol, z) in enumerate(states):
            mol_m3 = run[f"pipe/{k}/linepack_kg"][-1] / (pi / 4 * 0.5**2 * 1e3) / (g_mol / 1e3)
            errors.append(abs(1e5 * bar / (mol_m3 * R_J_MOL_K * kelvin) / z - 1))
    assert len(errors) == 1100
    published("Compressibility Z", 100 * max(errors), 0.2)
