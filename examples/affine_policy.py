"""The plan's affine policy, as an outside controller: the run's frames equal those of the built-in one.

hcng-sim run demo --controller tcp://127.0.0.1:5555 &
python examples/affine_policy.py tcp://127.0.0.1:5555 [KEYS]
"""

import sys
from bisect import bisect_right

from sim.links.zeromq_client import ControllerClient


def affine(plan: dict, time_s: int, error_mw: float) -> dict[str, float]:
    knots_s = plan["knots_s"]
    time_s = (time_s - 1) % knots_s[-1] + 1
    k = min(bisect_right(knots_s, time_s), len(knots_s) - 1) - 1
    late = (time_s - knots_s[k]) / (knots_s[k + 1] - knots_s[k])

    def now(row: list[float]) -> float:
        return row[k] + late * (row[k + 1] - row[k])

    band, response = ("band_high_mw", "response_high") if error_mw > 0 else ("band_low_mw", "response_low")
    edge_mw = now(plan[band])
    share = error_mw / edge_mw if abs(edge_mw) > 1e-6 else 0.0
    return {name: now(rule["schedule"]) + share * now(rule[response]) for name, rule in plan["setpoints"].items()}


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    with ControllerClient(sys.argv[1], name="affine", keys=sys.argv[2] if len(sys.argv) > 2 else None) as client:
        for seen in client:
            plan = client.description["plan"]
            client.command(affine(plan, seen.time_s, seen.error_mw or 0.0) if plan else {})
