"""The tables that turn a column of weather into a site's forecast."""

from typing import Annotated, Any, ClassVar

from hcng_base.arrays import Floats
from hcng_base.errors import suggest
from scenarios.schema.base import Efficiency, Positive, Table, from_percent, within


class PvArray(Table):
    """Converts irradiance in W/m²."""

    unit: ClassVar = ("W/m²", r"w[_/ ]*m(\^|\*\*)?-?[2²]")

    area_m2: Positive
    panel_efficiency: Efficiency
    mppt_efficiency: Efficiency = 1.0
    incidence_deg: Annotated[float, within(0, 90)] = 0.0

    def power_mw(self, irradiance_w_m2: Floats) -> Floats:
        from scenarios.series.weather import pv_power_mw

        return pv_power_mw(irradiance_w_m2, **dict(self))


class WindFarm(Table):
    """Converts wind speed at hub height in m/s."""

    unit: ClassVar = ("m/s", r"m[_/ ]s(ec|\^?-1)?")

    rotor_radius_m: Annotated[float, within(0.1, 300)]
    efficiency: Annotated[float, within(0.01, 0.6, "a fraction, up to Betz's limit", from_percent)]
    turbine_rating_mw: Positive
    turbines: Annotated[int, within(1, 100_000)] = 1
    cut_in_m_s: Annotated[float, within(0, 100)] = 3.0
    cut_out_m_s: Annotated[float, within(0, 100)] = 25.0
    air_density_kg_m3: Annotated[float, within(0.5, 2)] = 1.225

    ordered = (("cut_in_m_s", "cut_out_m_s"),)

    def power_mw(self, speed_m_s: Floats) -> Floats:
        from scenarios.series.weather import wind_power_mw

        return wind_power_mw(speed_m_s, **dict(self))


CONVERSIONS: dict[str, type[PvArray | WindFarm]] = {"pv": PvArray, "wind": WindFarm}


class _Given(Table):
    """Puts `pv` or `wind` into the place that a fault names."""

    pv: PvArray | None = None
    wind: WindFarm | None = None


def conversion_of(table: dict[str, Any], key: str, site_kind: str | None) -> PvArray | WindFarm | None:
    """The conversion that a `{ file = ... }` table holds, if any."""
    given = {kind: table[kind] for kind in CONVERSIONS if kind in table}
    for kind, keys in given.items():
        if key != "forecast_mw":
            raise ValueError(f"{kind} converts weather for a site's forecast_mw only; remove it")
        if site_kind not in (kind, None):
            raise ValueError(f'has a {kind} table, but the site is of kind "{site_kind}"; correct either')
        known = CONVERSIONS[kind].model_fields
        if isinstance(keys, dict) and (unknown := [name for name in keys if name not in known]):
            raise ValueError("\n".join(f"unknown key {name!r} in {kind}; {suggest(name, known)}" for name in unknown))
    checked = _Given.model_validate(given) if given else None
    return (checked.pv or checked.wind) if checked else None
