"""Steady networks, against GasSteadySim.jl and, with hydrogen, phydras. Both take the gas as ideal."""

import json
from collections import Counter

import numpy as np
import pytest

GAS_G_MOL, H2_G_MOL = 0.6 * 28.96, 2.01588


def read(folder, *names):
    return [json.loads((folder / f"{name}.json").read_text()) for name in names]


def links(build, network, table, keys=lambda name, row: {}):
    """One table of either tool's network.json. `keys` gives each entry's own keys."""
    return [
        build.link(str(row.get("from_node") or row["fr_node"]), str(row["to_node"]), name=name, **keys(name, row))
        for name, row in network.get(table, {}).items()
    ]


def pipe_keys(_, row):
    return {"length_km": row["length"] / 1e3, "diameter_mm": row["diameter"] * 1e3, "friction": row["friction_factor"]}


def pressure_error(run, expected_pa):
    assert len(expected_pa) == len(run.case.gas.nodes)
    return max(np.abs(1e5 * run[f"node/{node}/pressure_bar"] / pa - 1).max() for node, pa in expected_pa.items())


@pytest.mark.parametrize(("name", "folder"), [("GasLib-24", "GasLib-24"), ("GasLib-40", "GasLib-40-multiple-slacks")])
def test_pressures_match_gassteadysim(drive, build, reference_data, published, name, folder):
    folder = reference_data / "ref_gassteadysim_steady" / folder
    network, boundary, params, solution = read(folder, "network", "bc", "params", "exact_sol_ideal")
    ratios, drawn_kg_s = boundary["boundary_compressor"], boundary["boundary_nonslack_flow"]
    assert all(boundary["boundary_control_valve"][valve]["value"] == 1 for valve in network.get("control_valves", {}))
    raw = build.gas(
        hours=0.1,
        temperature_k=params["params"]["Temperature (K):"],
        relative_density=params["params"]["Gas specific gravity (G):"],
        pipes=links(build, network, "pipes", pipe_keys),
        compressors=links(build, network, "compressors", lambda name, _: {"ratio": ratios[name]["value"]}),
        regulators=links(build, network, "control_valves", lambda *_: {"outlet_bar": 250.0}),  # wide open
        valves=links(build, network, "short_pipes"),
        resistors=links(
            build, network, "resistors", lambda _, r: {"drag": r["drag"], "diameter_mm": r["diameter"] * 1e3}
        ),
        sources=[build.at(node, pressure_bar=pa / 1e5) for node, pa in boundary["boundary_pslack"].items()]
        + [build.at(node, flow_kg_s=-kg_s) for node, kg_s in drawn_kg_s.items() if kg_s < 0],
        loads=[build.at(node, flow_kg_s=kg_s) for node, kg_s in drawn_kg_s.items() if kg_s > 0],
    )
    error = pressure_error(drive(raw).assert_sound(), solution["nodal_pressure"])
    published(f"{name}: steady pressures, relative", error, 1e-3)


def phydras_case(build, network, slack, params, optimum):
    """The optimum's flows and ratios as boundary values. Natural gas at the slack node makes up the balance."""
    ((slack_node, held),) = slack.items()
    sources = [build.at(slack_node, pressure_bar=held["pressure"] / 1e5)]
    for name, receipt in network["receipt"].items():
        node, hvf = str(receipt["node_id"]), receipt["concentration"]
        assert hvf in (0, 1)  # so that the mass fraction is also the mole fraction
        if hvf or node != slack_node:
            sources.append(build.at(node, name=f"r{name}", hvf=hvf, flow_kg_s=max(optimum["injection_flows"][name], 0)))
    return build.gas(
        hours=0.1,
        temperature_k=params["Temperature (K):"],
        relative_density=params["Natural Gas specific gravity (G):"],
        pipes=links(build, network, "pipes", pipe_keys),
        compressors=links(
            build, network, "compressors", lambda k, _: {"ratio": max(optimum["compressor_ratio"][k], 1)}
        ),
        sources=sources,
        loads=[
            build.at(str(row["node_id"]), name=name, flow_kg_s=max(optimum["withdrawal_flows"][name], 0))
            for name, row in network["delivery"].items()
        ],
    )


def nodes_with_flow(network, optimum):
    passing_kg_s = Counter()
    for table, flows in (("pipes", "pipe_flows"), ("compressors", "compressor_flows")):
        for name, row in network[table].items():
            for end in ("from_node", "to_node"):
                passing_kg_s[str(row[end])] += abs(optimum[flows][name])
    return [node for node, kg_s in passing_kg_s.items() if kg_s > 1e-3]


@pytest.mark.parametrize(("count", "folder"), [(8, "8-node"), (40, "40-node-baseline")])
def test_blends_match_phydras(drive, build, reference_data, published, count, folder):
    root = reference_data / "ref_phydras_h2_steady"
    network, boundary, params = read(root / "data" / folder, "network", "bc", "params")
    pressure_errors, fraction_errors, richest = [], [], 0.0
    for path in (root / "output" / folder).glob("*.json"):
        optimum = json.loads(path.read_text())
        raw = phydras_case(build, network, boundary["boundary_pslack"], params["simulation_params"], optimum)
        run = drive(raw).assert_sound()
        pressure_errors.append(pressure_error(run, optimum["pressure"]))
        for node in nodes_with_flow(network, optimum):
            hvf = run[f"node/{node}/hvf"]
            by_mass = hvf * H2_G_MOL / (hvf * H2_G_MOL + (1 - hvf) * GAS_G_MOL)
            fraction_errors.append(np.abs(by_mass - optimum["node_concentration"][node]).max())
            richest = max(richest, hvf.max())
    assert richest == pytest.approx(0.49, abs=0.01)
    published(f"Blending on {count} nodes: pressures", 100 * max(pressure_errors), 0.5)
    published(f"Blending on {count} nodes: hydrogen mass fraction", max(fraction_errors), 0.002)
