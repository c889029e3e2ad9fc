"""Hydrogen stores and what they send into the gas network: hydrogen, or methane made from it."""

from typing import NamedTuple

import numpy as np

from dispatch.model.core.algebra import Expression
from dispatch.model.core.day import Control, Day, Path, prefer_steady
from dispatch.model.core.flexible import DRAWS, add_flexible, pay_for_flexible_reserve
from dispatch.model.core.program import Program, channels, column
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
        rows = [(k, H2, station.inject_max_kg_s, H2_KG_MOL, H2_MJ_KG) for k, station in enumerate(case.stations)]
        rows += [
            (
                case.stations.index(station),
                -1,
                station.methanation_max_kg_s or 0,
                1 / mol_kg,
                mol_kg * CH4_KG_MOL * CH4_MJ_KG,
            )
            for station, mol_kg in zip(case.reactors, methane_mol_kg(case), strict=True)
        ]
        station, gas, *amounts = np.array(rows).reshape(-1, 5).T
        return cls(station.astype(int), gas.astype(int), *(amount[:, None] for amount in amounts))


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
        stations, (rows, sources) = day.case.stations, zones(day.case)
        held, most_kg_s = (
            field(day.case.gas.sources, "holds_pressure")[sources] > 0,
            column(stations, "inject_max_kg_s"),
        )
        if len(affine := rows[~held]):
            scale, room = (
                most_kg_s[affine] / np.maximum(day.high_mw - day.low_mw, 1e-3),
                np.where(day.uncertain, np.inf, 0),
            )
            factor += program.variable(ZONE_FACTOR, scale.shape, scale=scale, low=-room, high=room).at(
                affine, len(factor)
            )
        inject = cls(schedule, factor)
        inject.departures_kg_s = {}
        inject.more_kg_s = inject.less_kg_s = Expression.of(np.zeros((len(stations), len(day.knots))))
        for path in day.paths[1:] if held.any() else ():
            room, scale = np.where(day.knots >= max(path.knots[0], 1), np.inf, 0), most_kg_s[rows[held]]
            more, less = (
                program.variable(f"mixing {way} {path.name}", (len(scale), len(room)), scale=scale, low=0, high=room)
                for way in ("more", "less")
            )
            program.prefer_small((more + less) / (30 * scale))
            inject.departures_kg_s[path.name] = (more - less).at(rows[held], len(factor))
            inject.more_kg_s += more.at(rows[held], len(stations))
            inject.less_kg_s += less.at(rows[held], len(stations))
        return inject

    def on(self, path: Path) -> Expression:
        affine = super().on(path)
        return affine + self.departures_kg_s[path.name] if path.name in self.departures_kg_s else affine


def _require_free_hvf(day: Day) -> None:
    settings, mixing = day.settings, [station.name for station in day.case.stations if station.mixes_with]
    for asked, option in (
        (settings.method == "misocp", "--method misocp"),
        (settings.fixed_hvf is not None, "--fixed-hvf"),
    ):
        if mixing and asked:
            raise InputError(
                f"{option} sets the HVF itself, but the mixing zone of station {mixing[0]!r} in case "
                f"{day.case.name!r} holds its own; leave that option out, or remove mixes_with"
            )


def add_injection(program: Program, day: Day) -> Injection:
    """Liu's (3g) and (7c), in kg/s of hydrogen through each outlet. More is sent when there is more renewable output.

    Under a fixed HVF less is injected instead: gas-fired units then burn less, and hydrogen must keep its share.
    A mixing zone's rows are left free here, since they follow its source.
    """
    _require_free_hvf(day)
    case, settings, outlets = day.case, day.settings, Outlets.of(day.case)
    most_kg_s, as_hydrogen = outlets.most_kg_s, outlets.gas[:, None] == H2
    takes_part = (settings.participants == "everyone") & ~(as_hydrogen & (settings.fixed_hvf == 0))
    sign = np.where(as_hydrogen & (settings.fixed_hvf is not None), -1.0, 1.0)
    mixing = np.isin(np.arange(len(most_kg_s)), zones(case)[0])[:, None]
    least_kg_s, scale = np.where(mixing, -np.inf, 0), most_kg_s / np.maximum(day.high_mw - day.low_mw, 1e-3)
    inject = Injection.of(
        program,
        day,
        program.variable("inject", (len(most_kg_s), len(day.knots)), scale=most_kg_s, low=least_kg_s),
        sign * day.factors(program, "inject", takes_part & ~mixing, scale),
    )
    names = channels("station", case.stations, "commanded_inject_kg_s")
    names += channels("station", case.reactors, "commanded_methanation_kg_s")
    for path in day.paths:
        values = inject.on(path)[:, path.knots]
        program.limit(names, values, low=least_kg_s, high=most_kg_s, scale=most_kg_s, knots=path.knots, path=path.name)
    prefer_steady(program, inject.schedule, 3 * most_kg_s)
    prefer_steady(program, inject.factor * (day.high_mw - day.low_mw), 3 * most_kg_s)
    return inject


def as_setpoints(day: Day, inject: Control) -> dict[str, Control]:
    """The stations' injection, and the reactors' draw."""
    count = len(day.case.stations)
    return {
        "inject_kg_s": Control(*(table[:count] for table in inject)),
        "methanation_kg_s": Control(*(table[count:] for table in inject)),
    }
