"""A blending station's own use of power, and its mixing zone: Qiu's (49) to (53)."""

import numpy as np

from dispatch.model.core.algebra import Expression
from dispatch.model.core.contribution import Contribution, Feed
from dispatch.model.core.day import Control, Day
from dispatch.model.core.program import Program, channels, column
from dispatch.model.devices.methanation import reactor_rows
from dispatch.model.grid.topology import Topology
from plant_models.devices.blending import MJ_PER_KWH, zones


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
            + (sent_kg_s[len(stations) :] * reactor_mj_kg).at(reactor_rows(day.case), len(stations))
            for power_mw, sent_kg_s in zip(electrolysers, inject, strict=True)
        )
    )


def add_station_plant(program: Program, day: Day, electrolysers: Control, inject: Control) -> Contribution:
    """The auxiliary power follows the electrolyser and the reactor, and so takes up its share of the error."""
    case = day.case
    hvf = day.at_knots(case.stations[row].mixing_hvf for row in zones(case)[0])
    controls = {"mixing_hvf": Control.unresponsive(Expression.of(hvf))} if len(hvf) else {}
    if not any(station.compression_fraction or station.methanation_kwh_kg for station in case.stations):
        return Contribution(controls)
    dead = ~Topology.of(day).energised([station.bus for station in case.stations])[reactor_rows(case)] & (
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
    return Contribution(controls, buses=[fed], error_shares=[drawn.factor])
