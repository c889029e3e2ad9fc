"""Hydrogen stations: their electrolysers, and what they send into the gas network as hydrogen or as methane."""

from typing import NamedTuple

import numpy as np

from dispatch.model.core.algebra import Expression
from dispatch.model.core.day import Control, Day, Path, prefer_steady
from dispatch.model.core.flexible import DRAWS, add_flexible, pay_for_flexible_reserve
from dispatch.model.core.program import Program, channels, column
from dispatch.model.devices.methanation import reactor_rows
from hcng_base.arrays import Flags, Floats, Ints, field
from hcng_base.errors import InputError
from plant_models.devices.blending import zones
from plant_models.devices.methanation import methane_mol_kg
from plant_models.gas.properties import CH4_KG_MOL, CH4_MJ_KG, H2, H2_KG_MOL, H2_MJ_KG
from scenarios.schema.case import Case

ZONE_FACTOR = "mixing factor"  # the variable's name


def add_electrolysers(program: Program, day: Day, live: Flags) -> Control:
    """The power that each electrolyser draws, and the price of its reserves: Liu's (3e) and (5c).

    `add_flexible` has the range and the ramp. Upward reserve is room to draw more.
    """
    stations = day.case.stations
    takes_part = day.settings.participants in ("everyone", "electrolysers")
    power = add_flexible(program, day, "station", stations, live=live, takes_part=takes_part, sign=DRAWS)
    pay_for_flexible_reserve(program, day, stations, power, DRAWS)
    return power


class Outlets(NamedTuple):
    """The ways from the stores into the gas network, a row each: every station's injection, then every reactor."""

    station: Ints
    gas: Ints  # what it sends, by its place in a composition vector
    most_kg_s: Floats  # of hydrogen
    kg_mol: Floats  # hydrogen drawn for each mole sent
    mj_kg: Floats  # energy sent for each kg drawn

    @classmethod
    def of(cls, case: Case) -> "Outlets":
        """The case's outlets. A reactor sends methane, which is the last gas of a composition vector."""
        rows = [(k, H2, station.inject_max_kg_s, H2_KG_MOL, H2_MJ_KG) for k, station in enumerate(case.stations)]
        for k, reactor, mol_kg in zip(reactor_rows(case), case.reactors, methane_mol_kg(case), strict=True):
            rows.append((k, -1, reactor.methanation_max_kg_s or 0, 1 / mol_kg, mol_kg * CH4_KG_MOL * CH4_MJ_KG))
        station, gas, most_kg_s, kg_mol, mj_kg = np.array(rows).reshape(-1, 5).T
        return cls(station.astype(int), gas.astype(int), most_kg_s[:, None], kg_mol[:, None], mj_kg[:, None])


class Injection(Control):
    """Hydrogen through each outlet of the stores, in kg/s.

    A mixing zone follows its source. If that holds a flow, both are affine in the error. If it holds a pressure, its
    flow is the network's doing, so on each edge of the band the zone departs from its schedule by a free amount.
    """

    departures_kg_s: dict[str, Expression]  # by path
    more_kg_s: Expression  # the most that each station sends beyond its affine rule, on any path
    less_kg_s: Expression

    @classmethod
    def of(cls, program: Program, day: Day, schedule: Expression, factor: Expression) -> "Injection":
        """The given affine rule, with new variables for the mixing zones' factors and departures."""
        stations = day.case.stations
        most_kg_s = column(stations, "inject_max_kg_s")
        rows, sources = zones(day.case)
        holds_pressure = field(day.case.gas.sources, "holds_pressure")[sources] > 0
        affine_rows = rows[~holds_pressure]
        free_rows = rows[holds_pressure]
        if len(affine_rows):
            scale = most_kg_s[affine_rows] / np.maximum(day.high_mw - day.low_mw, 1e-3)
            room = np.where(day.uncertain, np.inf, 0)
            zone_factor = program.variable(ZONE_FACTOR, scale.shape, scale=scale, low=-room, high=room)
            factor += zone_factor.at(affine_rows, len(factor))
        inject = cls(schedule, factor)
        inject.departures_kg_s = {}
        inject.more_kg_s = inject.less_kg_s = Expression.of(np.zeros((len(stations), len(day.knots))))
        if len(free_rows):
            for path in day.paths[1:]:
                inject._add_departures(program, day, path, free_rows)
        return inject

    def on(self, path: Path) -> Expression:
        """The affine rule at every knot, plus any departure from it on that path."""
        affine = super().on(path)
        return affine + self.departures_kg_s[path.name] if path.name in self.departures_kg_s else affine

    def _add_departures(self, program: Program, day: Day, path: Path, rows: Ints) -> None:
        stations = day.case.stations
        shape = (len(rows), len(day.knots))
        scale = column(stations, "inject_max_kg_s")[rows]
        room = np.where(day.knots >= max(path.knots[0], 1), np.inf, 0)
        more = program.variable(f"mixing more {path.name}", shape, scale=scale, low=0, high=room)
        less = program.variable(f"mixing less {path.name}", shape, scale=scale, low=0, high=room)
        program.prefer_small((more + less) / (30 * scale))
        self.departures_kg_s[path.name] = (more - less).at(rows, len(self.factor))
        self.more_kg_s += more.at(rows, len(stations))
        self.less_kg_s += less.at(rows, len(stations))


def _require_free_hvf(day: Day) -> None:
    settings = day.settings
    mixing = [station.name for station in day.case.stations if station.mixes_with]
    for asked, option in (
        (settings.method == "misocp", '`method="misocp"`'),
        (settings.fixed_hvf is not None, "`fixed_hvf`"),
    ):
        if mixing and asked:
            raise InputError(
                f"{option} sets the HVF itself, but the mixing zone of station {mixing[0]!r} in case "
                f"{day.case.name!r} holds its own; leave that option out, or remove mixes_with"
            )


def add_injection(program: Program, day: Day) -> Injection:
    """The hydrogen through each outlet, on every path: Liu's (3g) and (7c).

        0 ≤ m + β s ≤ m_max,   β ≥ 0

    m is the schedule in kg/s, s the total error in MW, and β the factor: more is sent when there is more renewable
    output. Under a fixed HVF less hydrogen is injected instead, since gas-fired units then burn less and hydrogen
    must keep its share. A mixing zone's rows have no lower bound here, since they follow its source.
    """
    _require_free_hvf(day)
    case = day.case
    fixed_hvf = day.settings.fixed_hvf
    outlets = Outlets.of(case)
    most_kg_s = outlets.most_kg_s
    as_hydrogen = outlets.gas[:, None] == H2
    takes_part = (day.settings.participants == "everyone") & ~(as_hydrogen & (fixed_hvf == 0))
    sign = np.where(as_hydrogen & (fixed_hvf is not None), -1.0, 1.0)
    zone_rows, _ = zones(case)
    mixing = np.isin(np.arange(len(most_kg_s)), zone_rows)[:, None]
    least_kg_s = np.where(mixing, -np.inf, 0)
    width_mw = day.high_mw - day.low_mw

    schedule = program.variable("inject", (len(most_kg_s), len(day.knots)), scale=most_kg_s, low=least_kg_s)
    factor = sign * day.factors(program, "inject", takes_part & ~mixing, most_kg_s / np.maximum(width_mw, 1e-3))
    inject = Injection.of(program, day, schedule, factor)
    names = channels("station", case.stations, "commanded_inject_kg_s")
    names += channels("station", case.reactors, "commanded_methanation_kg_s")
    for path in day.paths:
        values = inject.on(path)[:, path.knots]
        program.limit(names, values, low=least_kg_s, high=most_kg_s, scale=most_kg_s, knots=path.knots, path=path.name)
    prefer_steady(program, inject.schedule, 3 * most_kg_s)
    prefer_steady(program, inject.factor * width_mw, 3 * most_kg_s)
    return inject


def as_setpoints(day: Day, inject: Control) -> dict[str, Control]:
    """The stations' injection, and the reactors' draw."""
    count = len(day.case.stations)
    return {
        "inject_kg_s": Control(inject.schedule[:count], inject.factor[:count]),
        "methanation_kg_s": Control(inject.schedule[count:], inject.factor[count:]),
    }
