"""The [voltage_control] table: tap changers, capacitor banks, inverters, and a price on voltage deviation."""

from collections.abc import Iterator, Sequence
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from scenarios.schema.base import Amount, Element, Name, Positive, Table, Voltage, from_percent, within
from scenarios.schema.declaration import (
    Bound,
    Kind,
    Look,
    Named,
    Reading,
    Setpoint,
    Symbol,
    circle,
    or_unlimited,
    saturated,
)
from scenarios.schema.profile import ZERO, Varying

Position = Annotated[int, within(-100, 100, "a number of steps")]


class Stepped(Element):
    """A device with whole positions, which wears with every move from one to the next."""

    max_moves_per_day: Annotated[int, within(0, 1e6)] | None = None
    position: Varying = ZERO

    @property
    def span(self) -> tuple[int, int]:
        """The lowest and the highest position."""
        raise NotImplementedError

    @model_validator(mode="after")
    def _position_exists(self) -> Self:
        low, high = self.span
        if outside := [value for value in self.position.value if low <= high and not low <= value <= high]:
            found = f"reaches {outside[0]:g}" if "position" in self.model_fields_set else "is 0 unless given"
            raise ValueError(f"position {found}; give one from {low} to {high}, or widen the range")
        return self


class TapChanger(Stepped):
    unit: Name
    step_pu: Annotated[float, within(1e-4, 0.1, "per unit, not a percentage", from_percent)]
    position_min: Position
    position_max: Position

    ordered = (("position_min", "position_max"),)

    @property
    def span(self) -> tuple[int, int]:
        return self.position_min, self.position_max


class Capacitor(Stepped):
    bus: Name
    step_mvar: Annotated[float, within(1e-6, 1e3, "Mvar at 1 pu")]
    steps: Annotated[int, within(1, 100)] = 1

    @property
    def span(self) -> tuple[int, int]:
        return 0, self.steps


class Inverter(Element):
    """Named after its renewable site."""

    power_factor_min: Annotated[float, within(0.1, 1, "a fraction, not a percentage", from_percent)]
    rating_mva: Positive | None = None
    reactive_mvar: Varying = ZERO

    @property
    def mvar_per_mw(self) -> float:
        """The most reactive power for each MW: tan φ, the volt-pressure paper's (23)."""
        return float((1 / self.power_factor_min**2 - 1) ** 0.5)


class VoltageControl(Table):
    reference_pu: Voltage = 1.0
    deviation_per_pu_h: Amount = 0.0
    plan_within_limits: bool = True
    tap_changers: list[TapChanger] = Field(default=[])
    capacitors: list[Capacitor] = Field(default=[])
    inverters: list[Inverter] = Field(default=[])

    @property
    def stepped(self) -> list[Stepped]:
        return [*self.tap_changers, *self.capacitors]

    @property
    def stepped_kinds(self) -> list[str]:
        """How the channels of each of `stepped` begin."""
        return ["tap_changer"] * len(self.tap_changers) + ["capacitor"] * len(self.capacitors)


POSITION = Setpoint(
    "position",
    span=lambda device: device.span,
    group="position",
    moves="in_steps",
    judged_as="unit",
    rating=lambda device: 1,
    otherwise=saturated,
)
REACTIVE_POWER = Setpoint(
    "reactive_mvar",
    span=lambda inverter: (-or_unlimited(inverter.rating_mva), or_unlimited(inverter.rating_mva)),
    group="inverter_mvar",
    otherwise=saturated,
)
STEPPED_READINGS = (Reading("position", measured=True, charted=True), Reading("moves"), Reading("refused_moves"))


def _stepped_limits(devices: Sequence[Stepped], case: Any) -> Iterator[Bound]:
    for device in devices:
        yield from POSITION.bounds(device)
        if device.max_moves_per_day is not None:
            yield Bound("unit", device.name, "refused_moves", None, 0, rating=1)


TAP_CHANGER = Kind(
    name="tap_changer",
    table="voltage_control.tap_changers",
    readings=STEPPED_READINGS,
    setpoints=(POSITION,),
    state=("position", "moves", "clock_s"),
    limits=_stepped_limits,
    mounted_on=("units", "unit"),
    look=Look("tap changer", Symbol(circle(6, x=-4) + circle(6, x=4), "M-9 9L9-9M4-9H9V-4")),
    section="Voltage control",
)
CAPACITOR = Kind(
    name="capacitor",
    table="voltage_control.capacitors",
    readings=STEPPED_READINGS,
    setpoints=(POSITION,),
    state=("position", "moves", "clock_s"),
    limits=_stepped_limits,
    bus="bus",
    look=Look("capacitor", Symbol(circle(10), "M-6-2H6M-6 2H6M0-7V-2M0 2V7")),
    section="Voltage control",
)
CAPACITOR_OUTPUT = Kind(name="capacitor", select=CAPACITOR.elements, readings=(Reading("reactive_mvar"),))
INVERTER = Kind(
    name="inverter",
    table="voltage_control.inverters",
    readings=(Reading("reactive_mvar", measured=True, charted=True), Reading("available_mvar")),
    setpoints=(REACTIVE_POWER,),
    mounted_on=("renewables", "name"),
    look=Look("inverter", Symbol("M-9-9H9V9H-9Z", "M-9 9L9-9M-6-5H-1M0 5Q1.5 2 3 5T6 5")),
    section="Voltage control",
)
VOLTAGE_DEVIATION = Kind(
    name="system",
    select=lambda case: [Named("grid")] if case.voltage_control else [],
    readings=(Reading("voltage_deviation_pu"),),
)
KINDS = (TAP_CHANGER, CAPACITOR, CAPACITOR_OUTPUT, INVERTER, VOLTAGE_DEVIATION)
