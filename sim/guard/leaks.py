"""Conclusion leaks from the flow meters around each gas node."""

from collections.abc import Collection, Iterator

import numpy as np

from hcng_base.arrays import Floats
from plant_models.channels import Channels
from scenarios.schema.case import Case
from scenarios.schema.registry import KINDS

_LEAST_SHARE = 0.03  # of the flow through a node: a smaller imbalance is put down to the meters and to unmetered fuel
_METERS = ("flow_kg_s", "inject_kg_s")


class LeakFinder:
    """leak = the twin's leak + Σ ± (metered flow - the twin's), with a plus for what enters the node.

    The twin's own flows balance, so whatever is not metered cancels. An imbalance counts once it has lasted for
    `steps`, which a late or noisy meter's does not. A meter that is stuck is passed over.
    """

    def __init__(
        self, case: Case, nodes: list[str], measured: Collection[str], plant: Channels, twin: Channels, steps: int
    ) -> None:
        meters = [meter for meter in _meters(case) if meter[0] in measured]
        rows = {node: row for row, node in enumerate(nodes)}
        self._rows = np.array([rows[node] for _, node, _ in meters], int)
        self._signs = np.array([sign for *_, sign in meters], float)
        self._in_frame = np.array([plant.place(name) for name, *_ in meters], int)
        self._in_twin = np.array([twin.place(name) for name, *_ in meters], int)
        self._last_read = np.full(len(meters), np.nan)
        self._last_expected = self._last_read
        self._recent_kg_s = np.zeros((steps, len(nodes)))

    def leaks_kg_s(self, step: int, frame: Floats, readings: Floats, assumed_kg_s: Floats) -> Floats:
        """At each node, given a step's measurements, and the twin's readings with the leaks that it assumed."""
        read, expected = frame[self._in_frame], readings[self._in_twin]
        stuck = (read == self._last_read) & (expected != self._last_expected)
        self._last_read, self._last_expected = read, expected
        unexplained_kg_s = np.where(stuck | (read != read), 0.0, self._signs * (read - expected))
        nodes = len(assumed_kg_s)
        self._recent_kg_s[step % len(self._recent_kg_s)] = assumed_kg_s + np.bincount(
            self._rows, unexplained_kg_s, nodes
        )
        lasting_kg_s = self._recent_kg_s.min(axis=0)
        through_kg_s = np.bincount(self._rows, np.abs(expected), nodes) / 2
        return np.where(lasting_kg_s > _LEAST_SHARE * through_kg_s + 1e-6, lasting_kg_s, 0.0)


def _meters(case: Case) -> Iterator[tuple[str, str, int]]:
    """Each channel that could be a meter, its node, and 1 if its flow enters that node or else -1."""
    for pipe in case.gas.pipes:
        yield f"pipe/{pipe.name}/inflow_kg_s", pipe.start, -1
        yield f"pipe/{pipe.name}/outflow_kg_s", pipe.end, 1
    for kind in KINDS:
        quantities = [reading.quantity for reading in kind.readings if reading.quantity in _METERS]
        for element in kind.elements(case) if quantities else ():
            name = f"{kind.name}/{element.name}/{quantities[0]}"
            if kind.joins_nodes:
                yield name, element.start, -1
                yield name, element.end, 1
            elif kind.gas_node and (node := getattr(element, kind.gas_node)):
                yield name, node, -1 if kind.draws_gas else 1
