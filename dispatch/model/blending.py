"""A blending station's own use of power, and its mixing zone: Qiu's (49) to (53)."""

from typing import TYPE_CHECKING

import numpy as np

from dispatch.model.algebra import Table
from dispatch.model.day import NOMINAL, Control, Day, Feed, Part
from dispatch.model.gas_controls import source_property
from dispatch.model.grid import Topology
from dispatch.model.program import Program, channels, column
from dispatch.model.stores import ZONE_FACTOR
from hcng_base.arrays import Flags, Ints, field
from plant_models.devices.blending import MJ_PER_KWH, zones
from plant_models.devices.methanation import methane_mol_kg
from plant_models.gas.properties import (
    CH4_KG_MOL,
    CH4_MJ_KG,
    H2_KG_MOL,
    H2_MJ_KG,
)
from scenarios.schema.case import Case

if TYPE_CHECKING:
    from dispatch.model.gas import GasPath


def auxiliary_mw(day: Day, electrolysers: Control, inject: Control) -> Control:
    """What each station's compressor and reactor draw, in Qiu's (49)."""
    stations, reactors = day.case.stations, day.case.reactors
    compression, reactor_mj_kg = (
        column(stations, "compression_fraction"),
        MJ_PER_KWH * column(reactors, "methanation_kwh_kg"),
    )
    return Control(
        *(
            compression * power_mw
            + (sent_kg_s[len(stations) :] * reactor_mj_kg).at(_reactor_rows(day.case), len(stations))
            for power_mw, sent_kg_s in zip(electrolysers, inject, strict=True)
        )
    )


def add_station_plant(program: Program, day: Day, electrolysers: Control, inject: Control) -> Part:
    """The auxiliary power follows the electrolyser and the reactor, and so takes up its share of the error."""
    case = day.case
    hvf = day.at_knots(case.stations[row].mixing_hvf for row in zones(case)[0])
    controls = {"mixing_hvf": Control.unresponsive(Table.of(hvf))} if len(hvf) else {}
    if not any(station.compression_fraction or station.methanation_kwh_kg for station in case.stations):
        return Part(controls)
    dead = ~Topology.of(day).live(day, "station")[_reactor_rows(case)] & (
        column(case.reactors, "methanation_kwh_kg") > 0
    )
    for path in day.paths:
        program.limit(
            channels("station", case.reactors, "methanation_kg_s"),
            inject.on(path)[len(case.stations) :][:, path.knots],
            high=np.where(dead, 0, np.inf)[:, path.knots],
            scale=column(case.reactors, "methanation_max_kg_s"),
            knots=path.knots,
            path=path.name,
            physical=True,
        )
    drawn = auxiliary_mw(day, electrolysers, inject)
    fed = Feed([station.bus for station in case.stations], Control(-drawn.schedule, -drawn.factor))
    return Part(controls, buses=[fed], answers=[drawn.factor])


def hold_mixing_zones(network: "GasPath") -> None:
    """Qiu's (53) on one path. For a source that holds a flow, the schedules and factors settle it on every path."""
    day, case, path = network.day, network.day.case, network.path
    rows, sources = zones(case)
    if not len(rows):
        return
    held, most_kg_s = (
        field(case.gas.sources, "holds_pressure")[sources] > 0,
        column(case.stations, "inject_max_kg_s")[rows],
    )
    gas_mol_s, sent_kg_s = network.supply_mol_s[sources], network.inject_kg_s
    gap_kg_s = sent_kg_s[rows] - _hydrogen_kg_s(day, path.knots, gas_mol_s, sent_kg_s)
    if path.name != NOMINAL:
        network.program.require_zero(gap_kg_s[held], scale=most_kg_s[held])
        return
    network.program.require_zero(gap_kg_s, scale=most_kg_s)
    if not held.all():
        _tie_factors(network.program, day, ~held)
    if (price_per_mwh := column(case.stations, "mixing_maintenance_per_mwh")[rows]).any():
        blend_mw = gas_mol_s * (source_property(day, "j_mol")[sources] / 1e6) + sent_kg_s[rows] * H2_MJ_KG
        blend_mw += _methane_mol_s(case, sent_kg_s) * (CH4_KG_MOL * CH4_MJ_KG)
        network.program.pay("maintenance", blend_mw * (price_per_mwh * day.hours))


def _tie_factors(program: Program, day: Day, affine: Flags) -> None:
    """The zone's law is linear, so it holds between the responses as it does between the schedules."""
    source, inject, zone = (_declared(program, name) for name in ("source factor", "inject factor", ZONE_FACTOR))
    gas_mol_s = -(source / source_property(day, "kg_mol"))[zones(day.case)[1]]  # it gives less for more error
    gap = zone - _hydrogen_kg_s(day, day.knots, gas_mol_s, inject)[affine]
    knots = np.flatnonzero(day.uncertain)
    program.require_zero(gap[:, knots], scale=program.variables[ZONE_FACTOR].scale[:, knots])


def _hydrogen_kg_s(day: Day, knots: Ints, gas_mol_s: Table, sent_kg_s: Table) -> Table:
    """What brings each zone's gas and methane to its HVF. The plant's `MixingZones` has the equation."""
    case, (rows, sources) = day.case, zones(day.case)
    hvf = day.at_knots(case.stations[row].mixing_hvf for row in rows)[:, knots]
    gap = np.maximum(hvf - day.at_knots(case.gas.sources[row].hvf for row in sources)[:, knots], 0)
    return (gas_mol_s * gap + _methane_mol_s(case, sent_kg_s) * hvf) * (H2_KG_MOL / (1 - hvf))


def _methane_mol_s(case: Case, sent_kg_s: Table) -> Table:
    made_mol_s = sent_kg_s[len(case.stations) :] * methane_mol_kg(case)[:, None]
    return made_mol_s.at(_reactor_rows(case), len(case.stations))[zones(case)[0]]


def _declared(program: Program, name: str) -> Table:
    variable = program.variables[name]
    return Table(variable.symbol, variable.scale.shape) * variable.scale


def _reactor_rows(case: Case) -> list[int]:
    return [case.stations.index(station) for station in case.reactors]
