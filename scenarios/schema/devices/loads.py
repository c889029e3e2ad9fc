"""Gas loads, each of which asks for either a mass flow or a power."""

from collections.abc import Iterator, Sequence
from typing import Any, Self

from pydantic import model_validator

from scenarios.schema.base import (
    NO_SHEDDING_MW,
    Element,
    Fraction,
    Name,
    Positive,
)
from scenarios.schema.declaration import (
    Bound,
    Condition,
    Kind,
    Look,
    Reading,
    Symbol,
)
from scenarios.schema.profile import (
    VaryingAmount,
)


class Load(Element):
    node: Name
    flow_kg_s: VaryingAmount | None = None
    power_mw: VaryingAmount | None = None
    shed_per_mwh: Positive | None = None
    shed_max_share: Fraction = 1.0

    one_of = ("flow_kg_s", "power_mw")

    @model_validator(mode="after")
    def _shedding_has_a_price(self) -> Self:
        if self.shed_per_mwh is None:
            self._refuse_idle(("shed_max_share",), "shed_per_mwh")
        return self


def _limits(loads: Sequence[Load], case: Any) -> Iterator[Bound]:
    for load in loads:
        yield Bound(
            "unserved", load.name, "unserved_mw", None, 0, tolerance=NO_SHEDDING_MW if load.shed_per_mwh else None
        )


LOAD = Kind(
    name="load",
    table="gas.loads",
    readings=(Reading("flow_kg_s", measured=True), Reading("power_mw", measured=True), Reading("unserved_mw")),
    conditions=(
        Condition("flow_kg_s", group="demand", only_with="flow_kg_s", scaled_by="load_surge"),
        Condition("power_mw", group="demand", only_with="power_mw", scaled_by="load_surge"),
    ),
    limits=_limits,
    gas_node="node",
    draws_gas=True,
    look=Look("load", Symbol("M-7-6H7L0 7Z"), main="power_mw", gas_caption="power_mw"),
)
KINDS = (LOAD,)
