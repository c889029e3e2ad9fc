import json

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from hcng_base.errors import InputError
from monitoring.console.layout import diagrams
from monitoring.console.placing import place
from scenarios.grids import read_grid
from scenarios.loading import build_case, load_case


def positions(diagram):
    return {node["name"]: np.array([node["x"], node["y"]]) for node in diagram["nodes"]}


def two_nodes(**position):
    gas = {
        "nodes": [{"name": "a", **position}, {"name": "b"}],
        "pipes": [{"name": "p", "from": "a", "to": "b", "length_km": 1.0, "diameter_mm": 500.0, "friction": 0.01}],
        "sources": [{"name": "s", "node": "a", "pressure_bar": 50.0}],
    }
    return build_case({"format": 1, "name": "two", "gas": gas})


def test_a_position_needs_both_keys_and_leaves_the_fingerprint_alone():
    assert two_nodes(x=1.0, y=2.0).fingerprint == two_nodes().fingerprint
    with pytest.raises(InputError, match="both x and y"):
        two_nodes(x=1.0)


def test_belgium_has_north_at_the_top_and_all_its_couplings():
    drawn = json.loads(json.dumps(diagrams(load_case("belgium118")), allow_nan=False))
    towns = positions(drawn["gas"])
    assert towns["Brugge"][0] < towns["Namur"][0] < towns["Voeren"][0]
    assert towns["Antwerpen"][1] < towns["Namur"][1] < towns["Arlon"][1]
    assert (len(drawn["grid"]["nodes"]), len(drawn["grid"]["links"])) == (118, 186)
    assert {"kind": "unit", "name": "gas12", "bus": "12", "node": "Gent"} in drawn["couplings"]
    assert pdist(list(positions(drawn["grid"]).values())).min() > 50


def test_a_chain_without_positions_is_laid_out_across_the_screen():
    points = place(np.full((6, 2), np.nan), np.array([(i, i + 1) for i in range(5)]))
    assert np.diff(points[:, 0]) == pytest.approx(200, rel=0.05)


@pytest.mark.parametrize(("count", "known"), [(1, np.nan), (2, np.nan), (9, np.nan), (9, 0.0), (900, np.nan)])
def test_nodes_never_coincide(count, known):
    """A tree, and a last node that is joined to nothing."""
    edges = np.array([(i, (i - 1) // 3) for i in range(1, count - 1)], int).reshape(-1, 2)
    points = place(np.full((count, 2), known), edges)
    assert np.isfinite(points).all()
    assert pdist(points).min(initial=np.inf) > 2


def test_a_node_without_a_position_lies_between_its_neighbours():
    points = place(np.array([[0, 0], [np.nan, np.nan], [4, 2]]), np.array([(0, 1), (1, 2)]))
    assert points == pytest.approx(np.array([[0, 500], [500, 250], [1000, 0]]), abs=0.1)


def test_a_pandapower_file_keeps_its_bus_positions_out_of_its_digest(tmp_path):
    import pandapower.networks

    net, grids = pandapower.networks.case5(), []
    for geo in ('{"coordinates": [7, 8], "type": "Point"}', "not a point"):
        net.bus.loc[0, "geo"] = geo
        pandapower.to_json(net, str(tmp_path / "grid.json"))
        grids.append(read_grid("grid.json", tmp_path))
    assert json.loads(grids[0].net.bus.geo[0])["coordinates"] == [7, 8]
    assert grids[1].net.bus.geo.isna().tolist() == [True, False, False, False, False]
    assert grids[0].digest == grids[1].digest
