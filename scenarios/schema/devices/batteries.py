"""Grid batteries."""

from collections.abc import Iterator, Sequence
from typing import Any, ClassVar, Self

from pydantic import model_validator

from scenarios.schema.base import Amount, Efficiency, Element, Name, Positive
from scenarios.schema.declaration import Bound, Kind, Look, Ramp, Reading, Reserve, Setpoint, Store, Symbol, Terminal
from scenarios.schema.profile import ZERO, Varying


class Battery(Element):
    """A store of electricity at a bus. Its power is that at its terminals, and positive when it feeds the grid."""

    bus: Name
    p_max_mw: Positive
    charge_max_mw: Positive | None = None
    capacity_mwh: Positive
    min_mwh: Amount = 0.0
    initial_mwh: Amount | None = None
    charge_efficiency: Efficiency = 1.0
    discharge_efficiency: Efficiency = 1.0
    ramp_mw_min: Positive | None = None
    wear_per_mwh: Amount = 0.0
    reserve_up_per_mwh: Amount = 0.0
    reserve_down_per_mwh: Amount = 0.0
    power_mw: Varying = ZERO

    ordered = (("min_mwh", "initial_mwh"), ("initial_mwh", "capacity_mwh"))
    usual_slips: ClassVar[dict[str, str]] = {
        "max_mwh": "write capacity_mwh",
        "discharge_max_mw": "write p_max_mw",
        "p_min_mw": "write charge_max_mw, as a positive number",
        "efficiency": "give charge_efficiency and discharge_efficiency, each for one way",
    }

    @model_validator(mode="after")
    def _has_room(self) -> Self:
        if self.min_mwh >= self.capacity_mwh:
            raise ValueError(
                f"min_mwh ({self.min_mwh:g}) leaves none of capacity_mwh ({self.capacity_mwh:g}); lower it"
            )
        return self

    @property
    def p_min_mw(self) -> float:
        """Charging at full power."""
        return -(self.charge_max_mw or self.p_max_mw)

    @property
    def falling_mw_min(self) -> float | None:
        """It ramps alike both ways."""
        return self.ramp_mw_min

    @property
    def starting_mwh(self) -> float:
        """As given, or else in the middle of its range."""
        return (self.min_mwh + self.capacity_mwh) / 2 if self.initial_mwh is None else self.initial_mwh


CELLS = Store(
    level="level_mwh",
    span=lambda battery: (battery.min_mwh, battery.capacity_mwh),
    overflow="overflow_mw",
    shortage="shortage_mw",
    ratings=lambda battery: (-battery.p_min_mw, battery.p_max_mw),
    fills=lambda battery: {"power_mw": -1.0},
)
POWER = Setpoint(
    "power_mw",
    span=lambda battery: (battery.p_min_mw, battery.p_max_mw),
    judged_as="unit",
    ramp=Ramp(),
    reserve=Reserve("Batteries", absorbs=-1, rating=lambda battery: battery.p_max_mw),
    held_back_by=(CELLS.overflow, CELLS.shortage),
)


def _limits(batteries: Sequence[Battery], case: Any) -> Iterator[Bound]:
    """The plant keeps the level in range. Its limit is there so that charts and the console show that range."""
    for battery in batteries:
        yield from POWER.bounds(battery)
        yield from CELLS.bounds(battery)
        yield Bound("store", battery.name, "level_mwh", battery.min_mwh, battery.capacity_mwh, battery.capacity_mwh)


BATTERY = Kind(
    name="battery",
    table="batteries",
    readings=(
        Reading("power_mw", measured=True, charted=True),
        Reading("level_mwh", measured=True, charted=True),
        Reading("asked_ramp_mw_min"),
        Reading("overflow_mw"),
        Reading("shortage_mw"),
    ),
    setpoints=(POWER,),
    stores=(CELLS,),
    state=("power_mw", "level_mwh"),
    limits=_limits,
    outage="trip",
    bus="bus",
    terminal=Terminal(feeds="batteries", draws="battery charging"),
    look=Look("battery", Symbol("M-11-7H8V-3H11V3H8V7H-11Z", "M-8 0H-4M0 0H5M2.5-2.5V2.5"), main="level_mwh"),
    section="Batteries",
)
KINDS = (BATTERY,)
