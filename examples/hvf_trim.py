"""Feedback that trims one station's hydrogen injection, so that the measured HVF at a node stays near a ceiling.

hcng-sim run demo --controller tcp://127.0.0.1:5555 &
python examples/hvf_trim.py tcp://127.0.0.1:5555 --ceiling 0.1
"""

import argparse
import math
import sys

from sim.links.zeromq_client import ControllerClient

GAIN = 0.5  # the share of the relative error that one step removes
OPENING = 0.01  # of the station's rating: the least that it is allowed while the HVF is below the ceiling


def trim(client: ControllerClient, station: str, node: str, ceiling: float) -> None:
    """HVF at the station's node is nearly proportional to the injection, so the correction is a ratio.

    It starts from what was really injected, and so cannot wind up. Every other actuator is left to the plan.
    """
    inject, hvf, allowed_kg_s = f"station/{station}/inject_kg_s", f"node/{node}/hvf", math.inf
    for seen in client:
        if inject not in seen.setpoints or hvf not in seen.frame:
            raise ValueError(f"the case lacks {inject} or {hvf}; give --station and --node")
        measured, injected_kg_s = seen.frame[hvf], seen.frame[inject]
        if math.isfinite(measured + injected_kg_s):  # a lost reading leaves the allowance as it was
            allowed_kg_s = injected_kg_s * (1 + GAIN * (min(ceiling / max(measured, 1e-9), 3) - 1))
            if measured < ceiling:
                rating_kg_s = next(row["max"] for row in client.description["actuators"] if row["name"] == inject)
                allowed_kg_s = max(allowed_kg_s, OPENING * (rating_kg_s or 1.0))
        client.command({inject: min(seen.setpoints[inject], allowed_kg_s)})


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("address")
    parser.add_argument("--station", default="electrolyser")
    parser.add_argument("--node", default="town", help="where the station injects")
    parser.add_argument("--ceiling", type=float, default=0.1, help="a fraction from 0 to 1")
    parser.add_argument("--keys", help="a client's folder from `hcng-sim keys`")
    parser.add_argument("--insecure", action="store_true", help="allow an address beyond loopback without keys")
    given = parser.parse_args()
    try:
        with ControllerClient(given.address, name="hvf-trim", keys=given.keys, insecure=given.insecure) as client:
            trim(client, given.station, given.node, given.ceiling)
    except (ValueError, OSError) as error:
        sys.exit(f"Error: {error}")
    print(f"The run ended after {client.summary['steps']} steps")
