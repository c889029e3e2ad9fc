"""What every table of a case shares: strict keys, names, and numbers with plausible ranges."""

import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Self, get_args, get_origin

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ModelWrapValidatorHandler,
    ValidationError,
    model_validator,
)
from pydantic.fields import FieldInfo

NO_SHEDDING_MW = 1e-6  # shedding is a choice, so none of it passes as rounding


class Table(BaseModel):
    """A TOML table: unknown keys, text for numbers and NaN are all faults."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False, defer_build=True)

    one_of: ClassVar[tuple[str, ...]] = ()  # exactly one of these keys must be given
    ordered: ClassVar[tuple[tuple[str, str], ...]] = ()  # pairs of keys whose first may not be above the second
    usual_slips: ClassVar[dict[str, str]] = {}  # the remedy for each unknown key whose nearest match would mislead

    @classmethod
    def conflicts(cls, given: set[str]) -> Iterator[str]:
        """Faults in which keys are given together."""
        if cls.one_of and len(given.intersection(cls.one_of)) != 1:
            yield f"give exactly one of {' and '.join(cls.one_of)}"

    def _refuse_idle(self, keys: tuple[str, ...], needed: str) -> None:
        """Keys that would silently do nothing without another."""
        if idle := [key for key in keys if getattr(self, key) != type(self).model_fields[key].default]:
            raise ValueError(f"has {' and '.join(idle)} without {needed}; add that, or remove what needs it")

    @classmethod
    def _disorders(cls, raw: dict[str, Any], faulty: set[Any]) -> Iterator[str]:
        for keys in cls.ordered:
            low, high = (raw.get(key, cls.model_fields[key].default) for key in keys)
            if faulty.isdisjoint(keys) and low is not None and high is not None and low > high:
                yield f"{keys[0]} ({low:g}) is above {keys[1]} ({high:g}); swap or correct them"

    @model_validator(mode="wrap")
    @classmethod
    def _with_every_fault(cls, raw: Any, validate: ModelWrapValidatorHandler[Self]) -> Self:
        """Pydantic skips checks across keys once any value is wrong, which would hide faults until the next attempt."""
        if not isinstance(raw, dict):
            return validate(raw)
        found: list[Any] = []
        try:
            table = validate(raw)
        except ValidationError as error:
            found = list(error.errors())
        across = list(cls._disorders(raw, {fault["loc"][0] for fault in found if fault["loc"]}))
        if not any(fault["type"] == "extra_forbidden" and len(fault["loc"]) == 1 for fault in found):
            across += cls.conflicts({key for key in raw if raw[key] is not None})  # a misspelt key would look absent
        found += [{"type": "value_error", "loc": (), "input": raw, "ctx": {"error": what}} for what in across]
        if found:
            raise ValidationError.from_exception_data(cls.__name__, found)
        return table


def inner_table(field: FieldInfo) -> type[Table] | None:
    """The model of the table, or of each of the tables, that a key holds. None if it holds a value."""
    options = (field.annotation, *get_args(field.annotation))
    return next((option for option in options if isinstance(option, type) and issubclass(option, Table)), None)


def is_list(field: FieldInfo) -> bool:
    """Whether a key holds a list."""
    return get_origin(field.annotation) is list


def name_as_text(value: Any) -> Any:
    """Buses and nodes are often numbered, so `bus = 69` means `bus = "69"`."""
    return str(value) if type(value) is int else value


def _printable(name: str) -> str:
    if not name.strip() or any(unicodedata.category(letter) in ("Cc", "Cs", "Zl", "Zp") for letter in name):
        raise ValueError(f"{name!r} is not a usable name; give some text on one line")
    return name


@dataclass(frozen=True)
class Range:
    """Accepts numbers from `low` to `high`. The hint names the usual mistake, and `meant` undoes it."""

    low: float
    high: float
    hint: str
    meant: Callable[[float], float] | None

    def __call__(self, value: float) -> float:
        if self.low <= value <= self.high:
            return value
        expected = f"expected {self.low:g} to {self.high:g}"
        if abs(value) > 1e300:
            raise ValueError(f"is far too large; {expected}")
        meant = self.meant(value) if self.meant else value
        guess = f"; did you mean {meant:g}?" if self.low <= meant <= self.high else ""
        raise ValueError(f"is {value:g}; {expected}" + (f" ({self.hint})" if self.hint else "") + guess)


def within(low: float, high: float, hint: str = "", meant: Callable[[float], float] | None = None) -> AfterValidator:
    return AfterValidator(Range(low, high, hint, meant))


def from_percent(value: float) -> float:
    return value / 100


def from_pascals(value: float) -> float:
    return value / 1e5 if value >= 5e4 else value


FRACTION = within(0, 1, "a fraction, not a percentage", from_percent)
PRESSURE = within(0.5, 250, "absolute pressure in bar, not Pa or gauge", from_pascals)
AMOUNT = within(0, 1e9)
RATIO = within(1, 10, "outlet pressure over inlet pressure")

Name = Annotated[str, BeforeValidator(name_as_text), AfterValidator(_printable)]
Fraction = Annotated[float, FRACTION]
Efficiency = Annotated[float, within(0.01, 1, "a fraction, not a percentage", from_percent)]
Pressure = Annotated[float, PRESSURE]
Ratio = Annotated[float, RATIO]
Voltage = Annotated[float, within(0.5, 1.5, "per unit, not kV")]
Amount = Annotated[float, Field(ge=0)]
Positive = Annotated[float, Field(gt=0)]


class Element(Table):
    name: Name
