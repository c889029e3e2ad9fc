"""A blending station's own use of power, and the set-point of its mixing zone, whose law is in `gas/`."""

import numpy as np

from dispatch.model.core.algebra import Expression
from dispatch.model.core.contribution import Contribution, Feed
from dispatch.model.core.day import Control, Day
from dispatch.model.core.program import Program, channels, column
from dispatch.model.devices.methanation import reactor_rows
from dispatch.model.grid.topology import Topology
from plant_models.devices.blending import MJ_PER_KWH, zones


def auxiliary_mw(day: Day, electrolysers: Control, inject: Control) -> Control:
    """What each station's compressor and reactor draw, in Qiu's (49).

        P_aux = c P + e m

    P is the electrolyser's power in MW, and c the `compression_fraction`. m is the hydrogen that the reactor takes
    in kg/s, and e its use of power in MJ/kg.
    """
    stations = day.case.stations
    compression = column(stations, "compression_fraction")
    reactor_mj_kg = MJ_PER_KWH * column(day.case.reactors, "methanation_kwh_kg")

    def drawn_mw(power_mw: Expression, sent_kg_s: Expression) -> Expression:
        reactors_mw = sent_kg_s[len(stations) :] * reactor_mj_kg
        return compression * power_mw + reactors_mw.at(reactor_rows(day.case), len(stations))

    return Control(drawn_mw(electrolysers.schedule, inject.schedule), drawn_mw(electrolysers.factor, inject.factor))


def add_station_plant(program: Program, day: Day, electrolysers: Control, inject: Control) -> Contribution:
    """The auxiliary power follows the electrolyser and the reactor, and so takes up its share of the error.

    A reactor that needs power stops while its bus is not energised.
    """
    case = day.case
    zone_rows, _ = zones(case)
    hvf = day.at_knots(case.stations[row].mixing_hvf for row in zone_rows)
    controls = {"mixing_hvf": Control.unresponsive(Expression.of(hvf))} if len(hvf) else {}
    if not any(station.compression_fraction or station.methanation_kwh_kg for station in case.stations):
        return Contribution(controls)
    live = Topology.of(day).energised([station.bus for station in case.reactors])
    stopped = ~live & (column(case.reactors, "methanation_kwh_kg") > 0)
    for path in day.paths:
        program.limit(
            channels("station", case.reactors, "methanation_kg_s"),
            inject.on(path)[len(case.stations) :][:, path.knots],
            high=np.where(stopped, 0, np.inf)[:, path.knots],
            scale=column(case.reactors, "methanation_max_kg_s"),
            knots=path.knots,
            path=path.name,
            physical=True,
        )
    drawn = auxiliary_mw(day, electrolysers, inject)
    fed = Feed([station.bus for station in case.stations], Control(-drawn.schedule, -drawn.factor))
    return Contribution(controls, buses=[fed], error_shares=[drawn.factor])
