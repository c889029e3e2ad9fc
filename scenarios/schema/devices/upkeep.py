"""The total cost of maintenance, in a case that puts a price on any."""

from typing import Any

from scenarios.schema.declaration import (
    Kind,
    Named,
    Reading,
)


def _has_prices(case: Any) -> bool:
    keys = (
        "maintenance_per_mwh",
        "store_maintenance_per_t",
        "methanation_maintenance_per_t",
        "mixing_maintenance_per_mwh",
    )
    at_stations = any(getattr(station, key) for station in case.stations for key in keys)
    return at_stations or any(site.maintenance_per_mwh for site in case.renewables)


MAINTENANCE = Kind(
    name="system",
    select=lambda case: [Named("maintenance")] if _has_prices(case) else [],
    readings=(Reading("cost_per_h"),),
)
KINDS = (MAINTENANCE,)
