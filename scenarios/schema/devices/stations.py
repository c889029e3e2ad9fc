"""Hydrogen stations. Their options are declared in `methanation` and `blending`."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import field_validator, model_validator

from scenarios.schema.base import (
    Amount,
    Efficiency,
    Name,
    Positive,
    from_percent,
    within,
)
from scenarios.schema.components import HYDROGEN, HYDROGEN_MJ_KG
from scenarios.schema.declaration import (
    Kind,
    Look,
    Ramp,
    Reading,
    Reserve,
    Setpoint,
    Store,
    Symbol,
    Terminal,
)
from scenarios.schema.devices.flexible import Flexible, power_span
from scenarios.schema.profile import (
    ZERO,
    Profile,
    VaryingAmount,
    VaryingFraction,
)

SmallShare = Annotated[float, within(0, 0.5, "a fraction, not a percentage", from_percent)]
MOST_MIXING_HVF = 0.9  # at 1, no amount of hydrogen would do


def meters_export(station: Mapping[str, Any]) -> bool:
    """Whether a station's keys, validated or not, put a price or a limit on its export."""
    limited = any(station.get(key) is not None for key in ("export_min_mw", "export_max_mw"))
    return limited or bool(station.get("wheeling_per_mwh"))


class Station(Flexible):
    """An electrolyser that fills a store, from which hydrogen is injected at a gas node, as it is or as methane."""

    gas_node: Name
    p_min_mw: Amount = 0.0
    efficiency: Efficiency
    store_min_kg: Amount = 0.0
    store_max_kg: Positive
    store_initial_kg: Amount
    charge_efficiency: Efficiency = 1.0
    discharge_efficiency: Efficiency = 1.0
    inject_max_kg_s: Positive
    power_mw: VaryingAmount = ZERO
    inject_kg_s: VaryingAmount = ZERO
    methanation_max_kg_s: Positive | None = None
    methanation_efficiency: Efficiency = 1.0
    methanation_kg_s: VaryingAmount = ZERO
    co2_per_t: float = 0.0
    methanation_kwh_kg: Annotated[float, within(0, 40, "kWh for each kg of hydrogen")] = 0.0
    methanation_maintenance_per_t: Amount = 0.0
    compression_fraction: SmallShare = 0.0
    self_discharge_per_h: SmallShare = 0.0
    maintenance_per_mwh: Amount = 0.0
    store_maintenance_per_t: Amount = 0.0
    wheeling_per_mwh: Amount = 0.0
    export_min_mw: float | None = None
    export_max_mw: float | None = None
    mixes_with: Name | None = None
    mixing_hvf: VaryingFraction = ZERO
    mixing_maintenance_per_mwh: Amount = 0.0

    ordered = (
        *Flexible.ordered,
        ("store_min_kg", "store_initial_kg"),
        ("store_initial_kg", "store_max_kg"),
        ("export_min_mw", "export_max_mw"),
    )

    @property
    def meters_export(self) -> bool:
        return meters_export(vars(self))

    @field_validator("mixing_hvf")
    @classmethod
    def _can_be_mixed(cls, hvf: Profile) -> Profile:
        if max(hvf.value) > MOST_MIXING_HVF:
            raise ValueError(f"reaches {max(hvf.value):g}; a mixing zone holds at most {MOST_MIXING_HVF:g}")
        return hvf

    @model_validator(mode="after")
    def _keys_apply(self) -> Self:
        if self.methanation_max_kg_s is None:
            keys = ("methanation_efficiency", "methanation_kg_s", "co2_per_t", "methanation_kwh_kg")
            self._refuse_idle((*keys, "methanation_maintenance_per_t"), "methanation_max_kg_s")
        if self.mixes_with is None:
            self._refuse_idle(("mixing_hvf", "mixing_maintenance_per_mwh"), "mixes_with")
        elif self.inject_kg_s != ZERO:
            raise ValueError("a mixing zone sets the injection itself; remove inject_kg_s, and give mixing_hvf")
        return self


def _fills_kg_s(station: Station) -> dict[str, float]:
    drawn = -1 / station.discharge_efficiency
    stored_kg_mj = station.efficiency * station.charge_efficiency / HYDROGEN_MJ_KG
    return {"power_mw": stored_kg_mj, "inject_kg_s": drawn, "methanation_kg_s": drawn}


HYDROGEN_STORE = Store(
    level="store_kg",
    span=lambda station: (station.store_min_kg, station.store_max_kg),
    overflow="overflow_kg_s",
    shortage="shortage_kg_s",
    ratings=lambda station: (station.inject_max_kg_s, station.inject_max_kg_s),
    fills=_fills_kg_s,
)
ELECTROLYSER = Setpoint(
    "power_mw",
    span=power_span,
    group="station_mw",
    judged_as="unit",
    ramp=Ramp(),
    reserve=Reserve("Electrolysers", absorbs=1, rating=lambda station: station.p_max_mw),
    held_back_by=(HYDROGEN_STORE.overflow,),
)
INJECTION = Setpoint(
    "inject_kg_s",
    span=lambda station: (0.0, station.inject_max_kg_s),
    group="inject_kg_s",
    judged_as="flow",
    survives_trip=True,
    automatic=lambda station: bool(station.mixes_with),
    held_back_by=(HYDROGEN_STORE.shortage,),
)
STATION = Kind(
    name="station",
    table="stations",
    readings=(
        Reading("power_mw", measured=True),
        Reading("asked_ramp_mw_min"),
        Reading("inject_kg_s", measured=True),
        Reading("store_kg", measured=True),
        Reading("overflow_kg_s"),
        Reading("shortage_kg_s"),
    ),
    setpoints=(ELECTROLYSER, INJECTION),
    stores=(HYDROGEN_STORE,),
    state=("power_mw", "store_kg"),
    runs_at_limits=True,
    outage="trip",
    bus="bus",
    terminal=Terminal(draws="electrolysers"),
    gas_node="gas_node",
    feeds_gas=lambda station, gases: [HYDROGEN],
    look=Look(
        "H₂ station",
        Symbol("M-12 0L-6-10H6L12 0L6 10H-6Z", "M-5-5V5M1-5V5M-5 0H1M3.5 1.5Q7 0 6.5 3L3.5 6H7"),
        main="inject_kg_s",
        gas_caption="inject_kg_s",
    ),
    section="Stores",
)
KINDS = (STATION,)
