"""The totals of CO2, in a case that prices it, takes it up, or gives a unit's."""

from typing import Any

from scenarios.schema.declaration import (
    Kind,
    Named,
    Reading,
)


def _counts_co2(case: Any) -> bool:
    return bool(case.emitted_co2_per_t or case.reactors or any(unit.co2_kg_mwh for unit in case.units))


CO2 = Kind(
    name="system",
    select=lambda case: [Named("co2")] if _counts_co2(case) else [],
    readings=(Reading("units_kg_s"), Reading("gas_kg_s"), Reading("uptake_kg_s"), Reading("net_kg_s")),
)
KINDS = (CO2,)
