"""The [grid] table."""

from typing import Literal, Self

from pydantic import Field, model_validator

from scenarios.schema.base import Fraction, Positive, Table, Voltage
from scenarios.schema.grid import Branch, Switch
from scenarios.schema.profile import ONE, VaryingAmount
from scenarios.schema.unit_changes import UnitChange


class Grid(Table):
    """The network that a case names, and its changes to it."""

    network: str
    network_text: str | None = Field(default=None, repr=False)
    generators: Literal["keep", "replace"] = "keep"
    load_scale: VaryingAmount = ONE
    vm_min_pu: Voltage | None = None
    vm_max_pu: Voltage | None = None
    reactive_limits: bool = True
    shed_per_mwh: Positive | None = None
    shed_max_fraction: Fraction = 1.0
    units: list[UnitChange] = Field(default=[])
    branches: list[Branch] = Field(default=[])
    switches: list[Switch] = Field(default=[])

    ordered = (("vm_min_pu", "vm_max_pu"),)

    @model_validator(mode="after")
    def _shedding_has_a_price(self) -> Self:
        if self.shed_per_mwh is None:
            self._refuse_idle(("shed_max_fraction",), "shed_per_mwh")
        return self
