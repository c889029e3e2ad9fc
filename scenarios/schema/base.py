"""What every table of a case shares: strict keys, names, and numbers with plausible ranges."""

from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field


class Table(BaseModel):
    """A TOML table: unknown keys, text for numbers and NaN are all faults."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False, defer_build=True)

    def _exactly_one(self, *keys: str) -> None:
        if sum(getattr(self, key) is not None for key in keys) != 1:
            raise ValueError(f"give exactly one of {' and '.join(keys)}")

    def _ordered(self, low_key: str, high_key: str) -> None:
        low, high = getattr(self, low_key), getattr(self, high_key)
        if low is not None and high is not None and low > high:
            raise ValueError(f"{low_key} ({low:g}) is above {high_key} ({high:g}); swap or correct them")


def name_as_text(value: Any) -> Any:
    """Buses and nodes are often numbered, so `bus = 69` means `bus = "69"`."""
    return str(value) if type(value) is int else value


def _printable(name: str) -> str:
    if not name.strip() or not name.isprintable():
        raise ValueError(f"{name!r} is not a usable name; give some text on one line")
    return name


def within(low: float, high: float, hint: str = "") -> AfterValidator:
    """Accept numbers from `low` to `high`. The hint names the usual mistake."""

    def check(value: float) -> float:
        if not low <= value <= high:
            raise ValueError(f"is {value:g}; expected {low:g} to {high:g}" + (f" ({hint})" if hint else ""))
        return value

    return AfterValidator(check)


FRACTION = within(0, 1, "a fraction: write 20 % as 0.2")
PRESSURE = within(0.5, 250, "absolute pressure in bar, not Pa or gauge")
AMOUNT = within(0, 1e9)
RATIO = within(1, 10, "outlet pressure over inlet pressure")

Name = Annotated[str, BeforeValidator(name_as_text), AfterValidator(_printable)]
Fraction = Annotated[float, FRACTION]
Efficiency = Annotated[float, within(0.01, 1, "a fraction: write 70 % as 0.7")]
Pressure = Annotated[float, PRESSURE]
Ratio = Annotated[float, RATIO]
Voltage = Annotated[float, within(0.5, 1.5, "per unit, not kV")]
Amount = Annotated[float, Field(ge=0)]
Positive = Annotated[float, Field(gt=0)]


class Element(Table):
    name: Name
