"""A HELICS federate that trims the electrolyser's injection, so that the town's HVF stays near a ceiling.

helics_broker --federates 2 &
python examples/helics_controller.py examples/helics_controller.json &
hcng-sim run demo --helics examples/helics_simulator.json
"""

import math
import sys

CEILING = 0.05
GAIN = 0.5  # the share of the relative error that one update removes
OPENING_KG_S = 0.005  # the least that is allowed while the HVF is below the ceiling


class Trim:
    """The control law, which knows nothing of HELICS."""

    def __init__(self) -> None:
        self.allowed_kg_s = math.inf

    def injection_kg_s(self, hvf: float, injected_kg_s: float, planned_kg_s: float) -> float:
        """HVF is nearly proportional to the injection, so the correction is a ratio."""
        if math.isfinite(hvf + injected_kg_s):  # a lost reading leaves the allowance as it was
            ratio = min(CEILING / max(hvf, 1e-9), 3)
            self.allowed_kg_s = injected_kg_s * (1 + GAIN * (ratio - 1))
            if hvf < CEILING:
                self.allowed_kg_s = max(self.allowed_kg_s, OPENING_KG_S)
        return min(planned_kg_s, self.allowed_kg_s)


def control(config: str) -> None:
    """Read, answer and wait one period, until the simulator is done."""
    import helics

    federate = helics.helicsCreateValueFederateFromConfig(config)
    *readings, done = (federate.get_subscription_by_index(index) for index in range(4))
    injection = federate.get_publication_by_index(0)
    trim = Trim()
    federate.enter_executing_mode()
    while done.double == 0:
        injection.publish(trim.injection_kg_s(*(reading.double for reading in readings)))
        federate.request_next_step()
    federate.disconnect()


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    control(sys.argv[1])
