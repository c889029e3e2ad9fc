"""Time from a case's tables to its first frame, against the size of a gas tree."""

import time
from typing import Any

from benchmarks.common import markdown
from hcng_sim import Simulation
from scenarios.checks.cautions import cautions
from scenarios.loading import build_case


def gas_tree(nodes: int, branching: int = 3) -> dict[str, Any]:
    """A source at the root, and a load and a lower limit at every other node."""
    others = range(1, nodes)
    size = {"length_km": 0.2, "diameter_mm": 300.0, "roughness_mm": 0.05}
    gas = {
        "nodes": [{"name": f"n{k}", "p_min_bar": 10.0} for k in range(nodes)],
        "pipes": [{"name": f"p{k}", "from": f"n{(k - 1) // branching}", "to": f"n{k}", **size} for k in others],
        "sources": [{"name": "root", "node": "n0", "pressure_bar": 50.0}],
        "loads": [{"name": f"l{k}", "node": f"n{k}", "flow_kg_s": 2 / nodes} for k in others],
    }
    return {"format": 1, "name": "tree", "time": {"hours": 1}, "gas": gas}


def start(raw: dict[str, Any]) -> Simulation:
    """Load, check, and find the steady state."""
    case = build_case(raw)
    cautions(case)
    return Simulation(case)


def main() -> None:
    start(gas_tree(10))  # loads the kernels
    rows = [["Tree", "Nodes", "Start, s", "For each node, ms"]]
    for shape, branching in (("Three branches at each node", 3), ("One line", 1), ("One hub", 10**6)):
        for nodes in (2_500, 10_000):
            raw = gas_tree(nodes, branching)
            began_s = time.process_time()
            start(raw)
            spent_s = time.process_time() - began_s
            rows.append([shape, f"{nodes:,}", f"{spent_s:.1f}", f"{1e3 * spent_s / nodes:.2f}"])
    print(markdown(rows))


if __name__ == "__main__":
    main()
