"""A blending station's own use of power, its export and its mixing zone. Their keys are those of `Station`."""

from collections.abc import Iterator, Sequence
from typing import Any

from scenarios.schema.declaration import (
    Bound,
    Kind,
    Reading,
    Setpoint,
)
from scenarios.schema.devices.stations import HYDROGEN_STORE, MOST_MIXING_HVF, Station


def _has_plant(station: Station) -> bool:
    own_use = station.compression_fraction or station.methanation_kwh_kg or station.self_discharge_per_h
    return bool(own_use) or station.meters_export


def _export_limits(stations: Sequence[Station], case: Any) -> Iterator[Bound]:
    for station in stations:
        yield Bound("branch", station.name, "export_mw", station.export_min_mw, station.export_max_mw, station.p_max_mw)


def _mixing_limits(stations: Sequence[Station], case: Any) -> Iterator[Bound]:
    for station in stations:
        yield Bound("hvf", station.name, "mixing_shortfall_kg_s", None, 0, station.inject_max_kg_s)


STATION_PLANT = Kind(
    name="station",
    select=lambda case: list(filter(_has_plant, case.stations)),
    readings=(
        Reading("auxiliary_mw", charted=True, part_of_load="the stations' own use"),
        Reading("export_mw", charted=True),
        Reading("self_discharge_kg_s"),
    ),
    limits=_export_limits,
    section="Blending stations",
)
MIXING_HVF = Setpoint(
    "mixing_hvf",
    span=lambda station: (0.0, MOST_MIXING_HVF),
    group="mixing_hvf",
    held_back_by=(HYDROGEN_STORE.shortage,),
)
MIXING_ZONE = Kind(
    name="station",
    table="stations",
    only_with="mixes_with",
    readings=(Reading("mixing_hvf", charted=True), Reading("mixing_shortfall_kg_s"), Reading("blend_mw")),
    setpoints=(MIXING_HVF,),
    state=("metered_mol_s",),
    limits=_mixing_limits,
    section="Blending stations",
)
KINDS = (STATION_PLANT, MIXING_ZONE)
