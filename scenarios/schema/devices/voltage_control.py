"""The [voltage_control] table: tap changers, capacitor banks, inverters, and a price on voltage deviation."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from scenarios.schema.base import Amount, Element, Name, Positive, Table, Voltage, from_percent, within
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
