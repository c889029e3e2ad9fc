"""PV and wind sites."""

from typing import Literal

from pydantic import ValidationInfo, field_validator

from scenarios.schema.base import (
    Amount,
    Element,
    Fraction,
    Name,
    Positive,
)
from scenarios.schema.declaration import (
    Condition,
    Kind,
    Look,
    Reading,
    Reserve,
    Setpoint,
    Symbol,
    Terminal,
    circle,
)
from scenarios.schema.profile import (
    ZERO,
    Profile,
    VaryingAmount,
)


class Renewable(Element):
    bus: Name
    kind: Literal["pv", "wind"] = "pv"
    rating_mw: Positive
    forecast_mw: VaryingAmount = ZERO
    sigma_fraction: Fraction = 0.2
    curtailment_per_mwh: Amount = 0.0
    maintenance_per_mwh: Amount = 0.0

    @field_validator("forecast_mw")
    @classmethod
    def _within_rating(cls, forecast_mw: Profile, info: ValidationInfo) -> Profile:
        if (peak_mw := max(forecast_mw.value)) > (rating_mw := info.data.get("rating_mw", peak_mw)):
            raise ValueError(f"reaches {peak_mw:g}, above rating_mw ({rating_mw:g}); correct either")
        return forecast_mw


CURTAILMENT = Setpoint(
    "curtail_mw",
    span=lambda site: (0.0, site.rating_mw),
    group="curtail_mw",
    given=lambda site: None,
    reserve=Reserve("Curtailment", absorbs=1, rating=lambda site: site.rating_mw),
    inferred=lambda readings: readings["available_mw"] - readings["power_mw"],
    met_within=2e-3,  # a plan may ask a kilowatt beyond what a site has
    present_span=lambda span, readings: (0.0, readings["available_mw"]),
)
RENEWABLE = Kind(
    name="renewable",
    table="renewables",
    readings=(Reading("available_mw", measured=True), Reading("power_mw", measured=True)),
    setpoints=(CURTAILMENT,),
    # The simulation writes this from the forecast and its error.
    conditions=(Condition("available_mw", group="available_mw", given=lambda site: None, scaled_by="cloud_front"),),
    bus="bus",
    terminal=Terminal(feeds="renewables", renewable=True),
    look=Look(
        "PV",
        Symbol("M-10-8H10V8H-10Z", "M-10 0H10M-3.3-8V8M3.3-8V8"),
        main="power_mw",
        variants={"wind": Symbol(circle(10), "M0 0V-8M0 0L7 4M0 0L-7 4")},
        details=lambda site: {"type": site.kind},
    ),
)
KINDS = (RENEWABLE,)
