"""A station's reactor, which makes methane from its stored hydrogen. Its keys are those of `Station`."""

from scenarios.schema.components import SYNTHETIC_METHANE
from scenarios.schema.declaration import (
    Kind,
    Reading,
    Setpoint,
)
from scenarios.schema.devices.stations import HYDROGEN_STORE

METHANATION = Setpoint(
    "methanation_kg_s",
    span=lambda station: (0.0, station.methanation_max_kg_s),
    group="methanation_kg_s",
    judged_as="flow",
    survives_trip=True,
    held_back_by=(HYDROGEN_STORE.shortage,),
)
REACTOR = Kind(
    name="station",
    table="stations",
    only_with="methanation_max_kg_s",
    readings=(Reading("methanation_kg_s", measured=True), Reading("methane_kg_s"), Reading("co2_kg_s")),
    setpoints=(METHANATION,),
    gas_node="gas_node",
    feeds_gas=lambda station, gases: [SYNTHETIC_METHANE],
    section="Stores",
)
KINDS = (REACTOR,)
