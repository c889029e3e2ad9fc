"""Feedback that trims one station's hydrogen injection, so that the measured HVF at a node stays near a ceiling.

As a class in the simulator's own process:

hcng-sim run demo --controller examples/hvf_trim.py:Trim

Or as a program of its own:

hcng-sim run demo --controller tcp://127.0.0.1:5555 &
python examples/hvf_trim.py tcp://127.0.0.1:5555 --ceiling 0.1
"""

import argparse
import math
import sys

from sim.links.zeromq_client import ControllerClient

STATION = "electrolyser"
NODE = "town"
CEILING = 0.1
GAIN = 0.5  # the share of the relative error that one step removes
OPENING = 0.01  # of the station's rating: the least that it is allowed while the HVF is below the ceiling


class TrimLaw:
    """HVF at the station's node is nearly proportional to the injection, so the correction is a ratio.

    It starts from what was really injected, and so cannot wind up. Every other actuator is left to the plan.
    """

    def __init__(self, ratings_kg_s: dict[str, float], station: str, node: str, ceiling: float) -> None:
        if station not in ratings_kg_s:
            raise ValueError(f"the case lacks the station {station!r}; name another")
        self.inject = f"station/{station}/inject_kg_s"
        self.hvf = f"node/{node}/hvf"
        self.ceiling = ceiling
        self.opening_kg_s = OPENING * ratings_kg_s[station]
        self.allowed_kg_s = math.inf

    def __call__(self, seen) -> dict[str, float]:
        """The set-points for a step, from an `Observation` or from the client's `Step`."""
        if self.hvf not in seen.frame:
            raise ValueError(f"the case lacks {self.hvf}; name another node")
        measured = seen.frame[self.hvf]
        injected_kg_s = seen.frame[self.inject]
        if math.isfinite(measured + injected_kg_s):  # a lost reading leaves the allowance as it was
            self.allowed_kg_s = injected_kg_s * (1 + GAIN * (min(self.ceiling / max(measured, 1e-9), 3) - 1))
            if measured < self.ceiling:
                self.allowed_kg_s = max(self.allowed_kg_s, self.opening_kg_s)
        return {self.inject: min(seen.setpoints[self.inject], self.allowed_kg_s)}


class Trim(TrimLaw):
    """The law as a controller in Python, which the simulator makes afresh for each day."""

    def __init__(self, case, plan, station: str = STATION, node: str = NODE, ceiling: float = CEILING) -> None:
        super().__init__({it.name: it.inject_max_kg_s for it in case.stations}, station, node, ceiling)


def trim(client: ControllerClient, station: str, node: str, ceiling: float) -> None:
    """The law over ZeroMQ. Each of many days is a run of its own, and starts it afresh."""
    run = None
    for seen in client:
        if client.description["run"] != run:
            run = client.description["run"]
            injections = [row for row in client.description["actuators"] if row["quantity"] == "inject_kg_s"]
            law = TrimLaw({row["element"]: row["max"] for row in injections}, station, node, ceiling)
        client.command(law(seen))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("address")
    parser.add_argument("--station", default=STATION)
    parser.add_argument("--node", default=NODE, help="where the station injects")
    parser.add_argument("--ceiling", type=float, default=CEILING, help="a fraction from 0 to 1")
    parser.add_argument("--keys", help="a client's folder from `hcng-sim keys`")
    parser.add_argument("--insecure", action="store_true", help="allow an address beyond loopback without keys")
    given = parser.parse_args()
    try:
        with ControllerClient(given.address, name="hvf-trim", keys=given.keys, insecure=given.insecure) as client:
            trim(client, given.station, given.node, given.ceiling)
    except (ValueError, OSError) as error:
        sys.exit(f"Error: {error}")
    print(f"The run ended after {client.summary['steps']} steps")
