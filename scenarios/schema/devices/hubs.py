"""Energy hubs: sites that meet a demand for heat and power from a bus and a gas node."""

from typing import Annotated, Any, Self

from pydantic import model_validator

from scenarios.schema.base import Amount, Efficiency, Element, Name, Positive, Table, from_percent, within
from scenarios.schema.profile import ZERO, Varying, VaryingAmount

CONVERTERS, STORES = ("chp", "heat_pump"), ("battery", "heat_store")  # the parts that follow a set-point


class Converter(Table):
    """Its range, ramp and set-point are in MW of electricity."""

    p_min_mw: Amount = 0.0
    p_max_mw: Positive
    ramp_mw_min: Positive | None = None
    power_mw: VaryingAmount | None = None
    reserve_up_per_mwh: Amount = 0.0
    reserve_down_per_mwh: Amount = 0.0

    ordered = (("p_min_mw", "p_max_mw"),)


class Chp(Converter):
    efficiency: Efficiency
    heat_efficiency: Efficiency

    @model_validator(mode="after")
    def _conserves_energy(self) -> Self:
        if (total := self.efficiency + self.heat_efficiency) > 1 + 1e-9:
            raise ValueError(
                f"efficiency and heat_efficiency add up to {total:g}; both are shares of the fuel's gross heating "
                "value, so lower them to 1 or less together"
            )
        return self

    @property
    def heat_per_mw(self) -> float:
        return self.heat_efficiency / self.efficiency


class HeatPump(Converter):
    cop: Annotated[float, within(0.5, 15, "MW of heat for each MW of electricity", from_percent)]

    @property
    def heat_per_mw(self) -> float:
        return self.cop


class Furnace(Table):
    heat_max_mw: Positive
    efficiency: Efficiency


class EnergyStore(Table):
    """A battery or a heat store. `p_max_mw` holds at its terminals, and `fill_mw` is how fast its level rises."""

    p_max_mw: Positive
    min_mwh: Amount = 0.0
    max_mwh: Positive
    initial_mwh: Amount
    charge_efficiency: Efficiency = 1.0
    discharge_efficiency: Efficiency = 1.0
    fill_mw: Varying = ZERO

    ordered = (("min_mwh", "initial_mwh"), ("initial_mwh", "max_mwh"))

    @property
    def fill_min_mw(self) -> float:
        return -self.p_max_mw / self.discharge_efficiency

    @property
    def fill_max_mw(self) -> float:
        return self.p_max_mw * self.charge_efficiency


class Hub(Element):
    bus: Name
    gas_node: Name
    heat_demand_mw: VaryingAmount = ZERO
    power_demand_mw: VaryingAmount = ZERO
    chp: Chp | None = None
    furnace: Furnace | None = None
    heat_pump: HeatPump | None = None
    battery: EnergyStore | None = None
    heat_store: EnergyStore | None = None

    @model_validator(mode="after")
    def _keys_apply(self) -> Self:
        if not self.makes_heat:
            self._refuse_idle(("heat_demand_mw", "heat_store"), "a chp, furnace or heat_pump")
        return self

    @property
    def makes_heat(self) -> bool:
        return bool(self.chp or self.furnace or self.heat_pump)

    @property
    def responders_mw(self) -> dict[str, float]:
        """The rating of each converter that can hold reserve."""
        return {key: part.p_max_mw for key in CONVERTERS if (part := getattr(self, key))}


def fitted(hubs: list[Hub], key: str) -> tuple[list[int], list[Any]]:
    """The rows of the hubs that have a part, and those parts."""
    rows = [row for row, hub in enumerate(hubs) if getattr(hub, key)]
    return rows, [getattr(hubs[row], key) for row in rows]
