"""The N of Bonferroni's approximation."""

import numpy as np

from scenarios.schema.case import Case
from scenarios.schema.grid import branch_ratings_mva


def count_limits(case: Case) -> int:
    """The one-sided limits of Liu's (12) that the case sets in one period, whoever answers the error.

    At least two, since the band has two edges.
    """
    gas = case.gas
    pairs = int(np.isfinite(branch_ratings_mva(case)).sum()) if case.grid else 0  # either direction of flow
    pairs += sum(2 + bool(device.falling_mw_min) for device in (*case.units, *case.stations))  # range, reserve, ramp
    pairs += 2 * len(case.stations)  # store, injection
    pairs += sum(bool(connection.flow_max_kg_s) for connection in (*gas.pipes, *gas.links))
    pairs += sum(not source.holds_pressure and bool(source.flow_max_kg_s) for source in gas.sources)  # reserve
    bounds = [bound for source in gas.sources for bound in (source.flow_min_kg_s, source.flow_max_kg_s)]
    bounds += [bound for link in gas.compressors if link.ratio_max for bound in (link.ratio_min, link.ratio_max)]
    for node in gas.nodes:
        bounds += [node.p_min_bar, node.p_max_bar, gas.hvf_max if node.hvf_max is None else node.hvf_max]
    return max(2 * pairs + sum(bound is not None for bound in bounds), 2)
