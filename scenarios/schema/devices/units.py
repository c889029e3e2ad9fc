"""Generating units."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any, Self

from pydantic import model_validator

from scenarios.schema.base import (
    Amount,
    Efficiency,
    Name,
    Positive,
    Voltage,
    from_percent,
    within,
)
from scenarios.schema.declaration import (
    Bound,
    Kind,
    Look,
    Ramp,
    Reading,
    Reserve,
    Setpoint,
    Span,
    Symbol,
    Terminal,
    circle,
)
from scenarios.schema.devices.commitment import committed_limits
from scenarios.schema.devices.flexible import Flexible, power_span
from scenarios.schema.devices.kept_units import kept_unit_rows
from scenarios.schema.profile import (
    ONE,
    ZERO,
    Profile,
    Varying,
    VaryingAmount,
    VaryingFraction,
)

Hours = Annotated[float, within(0, 24 * 366, "hours")]


class Unit(Flexible):
    """A generating unit. With a `gas_node` it is gas-fired."""

    power_mw: VaryingAmount | None = None
    ramp_down_mw_min: Positive | None = None
    balancing: bool = False
    droop: Annotated[float, within(0.001, 0.5, "a fraction, not a percentage", from_percent)] | None = None
    vm_pu: Voltage = 1.0
    q_min_mvar: float | None = None
    q_max_mvar: float | None = None
    cost_per_h: float = 0.0
    cost_per_mwh: float = 0.0
    price_per_mwh: Varying = ZERO
    cost_per_mw2h: Amount = 0.0
    gas_node: Name | None = None
    efficiency: Efficiency | None = None
    co2_kg_mwh: Amount = 0.0
    committable: bool = False
    start_cost: Amount = 0.0
    stop_cost: Amount = 0.0
    min_up_h: Hours = 0.0
    min_down_h: Hours = 0.0
    initially_on: bool | None = None
    on: VaryingFraction = ONE

    ordered = (*Flexible.ordered, ("q_min_mvar", "q_max_mvar"))

    @property
    def falling_mw_min(self) -> float | None:
        """How fast its power may fall: Yan's (41), where `ramp_mw_min` is his (40)."""
        return self.ramp_down_mw_min or self.ramp_mw_min

    @classmethod
    def conflicts(cls, given: set[str]) -> Iterator[str]:
        if ("gas_node" in given) != ("efficiency" in given):
            yield "a gas-fired unit needs both gas_node and efficiency; give both or neither"

    @model_validator(mode="after")
    def _keys_apply(self) -> Self:
        if self.gas_node is not None and self.co2_kg_mwh:
            raise ValueError("a gas-fired unit's CO2 follows from the gas that it burns; remove co2_kg_mwh")
        if self.committable and self.balancing:
            raise ValueError("a balancing unit must always run, so it cannot be committable; remove either key")
        if self.committable and self.p_min_mw < 0:
            raise ValueError("a committable unit cannot draw power; raise p_min_mw to 0 or more")
        if not self.committable:
            keys = ("start_cost", "stop_cost", "min_up_h", "min_down_h", "initially_on", "on")
            self._refuse_idle(keys, "committable = true")
        return self


def _span_while_on(span: Span, readings: Mapping[str, float]) -> Span:
    on = readings.get("on", 1.0)
    return on * span[0], on * span[1]


POWER = Setpoint(
    "power_mw",
    span=power_span,
    group="unit_mw",
    judged_as="unit",
    ramp=Ramp(falling_mw_min=lambda unit: unit.ramp_down_mw_min),
    reserve=Reserve("Units", absorbs=-1, rating=lambda unit: unit.p_max_mw),
    automatic=lambda unit: unit.balancing,
    off_without="on",
    present_span=_span_while_on,
)
VOLTAGE = Setpoint(
    "vm_pu",
    span=lambda unit: (0.5, 1.5),
    given=lambda unit: Profile.constant(unit.vm_pu),
    shown_by=lambda unit: f"bus/{unit.bus}/vm_pu",
    off_without="on",
)


def _limits(units: Sequence[Unit], case: Any) -> Iterator[Bound]:
    """A balancing unit takes no command, so it is judged on what the balance of power asks of it."""
    for unit in units:
        power, *ramps = POWER.bounds(unit)
        if unit.committable:
            yield from committed_limits(unit, power, ramps, case.time.step_s)
        else:
            yield power._replace(quantity="asked_mw", low_reach="min_relief_mw") if unit.balancing else power
            yield from ramps


UNIT = Kind(
    name="unit",
    table="units",
    unlisted=kept_unit_rows,
    readings=(
        Reading("power_mw", measured=True),
        Reading("reactive_mvar", measured=True),
        Reading("asked_ramp_mw_min"),
    ),
    setpoints=(POWER, VOLTAGE),
    state=("power_mw", "reactive_mvar", "wanted_mw", "fuel_share", "fuelled_mw"),
    limits=_limits,
    outage="trip",
    bus="bus",
    terminal=Terminal(feeds="units"),
    gas_node="gas_node",
    draws_gas=True,
    look=Look(
        "unit",
        Symbol(circle(10), "M-6 0Q-3-8 0 0T6 0"),
        gas_caption="power_mw",
        details=lambda unit: {"balancing": unit.balancing},
    ),
)
BALANCING_UNIT = Kind(
    name="unit",
    table="units",
    only_with="balancing",
    readings=(Reading("asked_mw"), Reading("min_relief_mw")),
    appended=True,
)
KINDS = (UNIT, BALANCING_UNIT)
