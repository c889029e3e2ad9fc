"""Gas sources, each of which holds either a flow or a pressure."""

from collections.abc import Iterator, Sequence
from typing import Any

from scenarios.schema.base import (
    Amount,
    Element,
    Name,
    Positive,
)
from scenarios.schema.components import NATURAL_GAS
from scenarios.schema.declaration import (
    Bound,
    Condition,
    Kind,
    Look,
    Reading,
    Reserve,
    Setpoint,
    Symbol,
    or_unlimited,
)
from scenarios.schema.profile import (
    ZERO,
    Varying,
    VaryingAmount,
    VaryingFraction,
    VaryingPressure,
)


class Source(Element):
    node: Name
    pressure_bar: VaryingPressure | None = None
    flow_kg_s: VaryingAmount | None = None
    gas: Name = NATURAL_GAS
    hvf: VaryingFraction = ZERO
    flow_min_kg_s: Amount | None = None
    flow_max_kg_s: Positive | None = None
    price_per_mwh: Varying = ZERO
    reserve_up_per_mwh: Amount = 0.0
    reserve_down_per_mwh: Amount = 0.0

    one_of = ("pressure_bar", "flow_kg_s")
    ordered = (("flow_min_kg_s", "flow_max_kg_s"),)

    @property
    def holds_pressure(self) -> bool:
        return self.pressure_bar is not None


def _limits(sources: Sequence[Source], case: Any) -> Iterator[Bound]:
    """A source that holds a pressure gives whatever the network draws, so it is judged on that."""
    for source in sources:
        quantity = "flow_kg_s" if source.holds_pressure else "commanded_flow_kg_s"
        low_kg_s, high_kg_s = source.flow_min_kg_s, source.flow_max_kg_s
        yield Bound("flow", source.name, quantity, low_kg_s, high_kg_s, high_kg_s or low_kg_s)


FLOW = Setpoint(
    "flow_kg_s",
    span=lambda source: (source.flow_min_kg_s or 0.0, or_unlimited(source.flow_max_kg_s)),
    group="source_setting",
    only_with="flow_kg_s",
    reserve=Reserve("Gas sources", absorbs=0, rating=lambda source: source.flow_max_kg_s, suffix="kg_s"),
)
PRESSURE = Setpoint(
    "pressure_bar",
    span=lambda source: (0.5, 250.0),
    group="source_setting",
    only_with="pressure_bar",
    shown_by=lambda source: f"node/{source.node}/pressure_bar",
)
SOURCE = Kind(
    name="source",
    table="gas.sources",
    readings=(Reading("flow_kg_s", measured=True), Reading("power_mw", measured=True)),
    setpoints=(FLOW, PRESSURE),
    conditions=(Condition("hvf"), Condition("price_per_mwh")),
    limits=_limits,
    runs_at_limits=True,
    outage="supply_loss",
    gas_node="node",
    feeds_gas=lambda source, gases: [source.gas],
    look=Look("source", Symbol("M-9-9H9V9H-9Z", "M0 6V-5M-4-1L0-5L4-1")),
)
KINDS = (SOURCE,)
