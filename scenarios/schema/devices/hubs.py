"""Energy hubs: sites that meet a demand for heat and power from a bus and a gas node."""

from collections.abc import Callable, Iterator, Sequence
from operator import attrgetter
from typing import Annotated, Any, Literal, Self

from pydantic import model_validator

from scenarios.schema.base import Amount, Efficiency, Element, Name, Positive, Table, from_percent, within
from scenarios.schema.declaration import (
    Bound,
    Condition,
    Delivery,
    Kind,
    Look,
    Ramp,
    Reading,
    Reserve,
    Setpoint,
    Store,
    Symbol,
)
from scenarios.schema.profile import ZERO, Profile, Varying, VaryingAmount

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


def fitted(hubs: Sequence[Hub], key: str) -> tuple[list[int], list[Any]]:
    """The rows of the hubs that have a part, and those parts."""
    rows = [row for row, hub in enumerate(hubs) if getattr(hub, key)]
    return rows, [getattr(hubs[row], key) for row in rows]


def _why_not(delivery: Delivery) -> str:
    """The thermostat turns a converter up while heat is lacking."""
    return "heat" if delivery.applied > delivery.asked else "network"


def _converter(key: str, holders: str, part: str, absorbs: Literal[-1, 1]) -> Setpoint:
    converter = attrgetter(key)
    return Setpoint(
        f"{key}_mw",
        span=lambda hub: (converter(hub).p_min_mw, converter(hub).p_max_mw),
        only_with=key,
        given=lambda hub: converter(hub).power_mw or Profile.constant(converter(hub).p_min_mw),
        judged_as="unit",
        ramp=Ramp(lambda hub: converter(hub).ramp_mw_min, asked=f"{key}_asked_ramp_mw_min"),
        reserve=Reserve(holders, absorbs, rating=lambda hub: converter(hub).p_max_mw, suffix=f"{key}_mw", part=part),
        otherwise=_why_not,
    )


def _store(key: str) -> Store:
    return Store(
        level=f"{key}_level_mwh",
        span=lambda hub: (getattr(hub, key).min_mwh, getattr(hub, key).max_mwh),
        overflow=f"{key}_overflow_mw",
        shortage=f"{key}_shortage_mw",
        ratings=lambda hub: (getattr(hub, key).p_max_mw,) * 2,
        fills=lambda hub: {f"{key}_fill_mw": 1.0},
        only_with=key,
    )


def _filling(key: str, otherwise: Callable[[Delivery], str]) -> Setpoint:
    store = attrgetter(key)
    return Setpoint(
        f"{key}_fill_mw",
        span=lambda hub: (store(hub).fill_min_mw, store(hub).fill_max_mw),
        group=f"hub_{key}_mw",
        only_with=key,
        given=lambda hub: store(hub).fill_mw,
        judged_as="unit",
        rating=lambda hub: store(hub).p_max_mw,
        held_back_by=(f"{key}_overflow_mw", f"{key}_shortage_mw"),
        otherwise=otherwise,
    )


CHP = _converter("chp", holders="CHPs", part="CHP", absorbs=-1)
HEAT_PUMP = _converter("heat_pump", holders="Heat pumps", part="heat pump", absorbs=1)
BATTERY, BATTERY_FILL = _store("battery"), _filling("battery", _why_not)
HEAT_STORE, HEAT_STORE_FILL = _store("heat_store"), _filling("heat_store", lambda delivery: "heat")


def _limits(hubs: Sequence[Hub], case: Any) -> Iterator[Bound]:
    """Demand for power that goes unserved is judged with the grid's lost load."""
    for hub in hubs:
        yield Bound("unserved", hub.name, "unserved_heat_mw", None, 0, max(hub.heat_demand_mw.value))
        yield Bound("unserved", hub.name, "unserved_gas_mw", None, 0)
        for part in (CHP, HEAT_PUMP, BATTERY_FILL, BATTERY, HEAT_STORE_FILL, HEAT_STORE):
            yield from part.bounds(hub)


def _store_readings(key: str) -> tuple[Reading, ...]:
    return (
        Reading(f"{key}_mw"),
        Reading(f"{key}_fill_mw"),
        Reading(f"{key}_level_mwh", measured=True, only_with=key),
        Reading(f"{key}_overflow_mw"),
        Reading(f"{key}_shortage_mw"),
    )


HUB = Kind(
    name="hub",
    table="hubs",
    readings=(
        Reading("power_mw", measured=True, part_of_load="hubs"),
        Reading("power_demand_mw"),
        Reading("unserved_power_mw"),
        Reading("gas_mw", measured=True),
        Reading("unserved_gas_mw"),
        Reading("gas_gap_mw"),
        Reading("heat_demand_mw", measured=True),
        Reading("unserved_heat_mw"),
        Reading("vented_heat_mw"),
        Reading("chp_mw", measured=True, only_with="chp"),
        Reading("chp_heat_mw"),
        Reading("chp_gas_mw"),
        Reading("chp_asked_ramp_mw_min"),
        Reading("furnace_heat_mw"),
        Reading("furnace_gas_mw"),
        Reading("heat_pump_mw", measured=True, only_with="heat_pump"),
        Reading("heat_pump_heat_mw"),
        Reading("heat_pump_asked_ramp_mw_min"),
        *_store_readings("battery"),
        *_store_readings("heat_store"),
    ),
    setpoints=(CHP, HEAT_PUMP, BATTERY_FILL, HEAT_STORE_FILL),
    conditions=(Condition("heat_demand_mw"), Condition("power_demand_mw")),
    stores=(BATTERY, HEAT_STORE),
    state=(
        "battery_level_mwh",
        "heat_store_level_mwh",
        "fuel_share",
        "chp_followed_mw",
        "chp_wanted_mw",
        "heat_pump_followed_mw",
        "heat_pump_wanted_mw",
    ),
    limits=_limits,
    bus="bus",
    gas_node="gas_node",
    draws_gas=True,
    look=Look(
        "hub",
        Symbol("M-10 9V-2L0-10L10-2V9Z", "M-4 6Q-6 3-4 1T-4-2M0 6Q-2 3 0 1T0-3M4 6Q2 3 4 1T4-2"),
        gas_caption="gas_mw",
    ),
    section="Energy hubs",
)
KINDS = (HUB,)
