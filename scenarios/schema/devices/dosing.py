"""Dosers, which add LPG or nitrogen to the gas at a node."""

from typing import Literal

from scenarios.schema.base import (
    Amount,
    Element,
    Name,
    Positive,
)
from scenarios.schema.declaration import (
    Kind,
    Look,
    Reading,
    Setpoint,
    Symbol,
)
from scenarios.schema.profile import (
    ZERO,
    VaryingAmount,
)


class Doser(Element):
    node: Name
    gas: Literal["lpg", "nitrogen"]
    flow_max_kg_s: Positive
    price_per_t: Amount = 0.0
    flow_kg_s: VaryingAmount = ZERO


DOSER = Kind(
    name="doser",
    table="gas.dosers",
    readings=(Reading("flow_kg_s", measured=True, charted=True), Reading("power_mw")),
    setpoints=(
        Setpoint("flow_kg_s", span=lambda doser: (0.0, doser.flow_max_kg_s), group="dose_kg_s", judged_as="flow"),
    ),
    gas_node="node",
    feeds_gas=lambda doser, gases: [doser.gas],
    look=Look("doser", Symbol("M0-10Q8 0 8 3A8 7 0 0 1-8 3Q-8 0 0-10Z")),
    section="Gas quality",
)
KINDS = (DOSER,)
