"""Meters of gas quality, which every node has in a case that manages it."""

from scenarios.schema.declaration import (
    Kind,
    Reading,
)

QUALITY_METER = Kind(
    name="node",
    select=lambda case: case.gas.nodes if case.gas.manages_quality else [],
    readings=(Reading("combustion_potential"), Reading("composition_change_per_h")),
    state=("past_mole_fractions", "oldest_past"),
)
KINDS = (QUALITY_METER,)
