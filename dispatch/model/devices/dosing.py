"""LPG and nitrogen: set-points that follow the error, as the hydrogen does that they make up for."""

import numpy as np

from dispatch.model.core.algebra import Expression
from dispatch.model.core.day import Control, Day, prefer_steady
from dispatch.model.core.program import Program, channels, column
from hcng_base.arrays import Floats
from plant_models.gas.properties import carried_gas, gas_names, supplied_gases


def dosed_gases(day: Day) -> list[int]:
    """Each doser's place in a composition vector."""
    names = gas_names(carried_gas(day.case))
    return [names.index(doser.gas) for doser in day.case.gas.dosers]


def dosed_property(day: Day, key: str) -> Floats:
    """`kg_mol`, `j_mol` or `co2_kg_mol` of each doser's gas."""
    return supplied_gases(carried_gas(day.case))[key][dosed_gases(day)][:, None]


def dosed_mj_kg(day: Day) -> Floats:
    """The heating value of each doser's gas."""
    return dosed_property(day, "j_mol") / dosed_property(day, "kg_mol") / 1e6


def dose_prices(day: Day) -> dict[str, Floats]:
    """What a kg/s costs in an hour: to buy, and in CO2 once it is burnt."""
    prices = {"dosing": 3.6 * column(day.case.gas.dosers, "price_per_t")}
    if per_t := day.case.emitted_co2_per_t:
        prices["co2"] = 3.6 * per_t * dosed_property(day, "co2_kg_mol") / dosed_property(day, "kg_mol")
    return prices


def add_dosers(program: Program, day: Day) -> Control:
    """Each doser's flow on every path, and its cost: the last two terms of Zhao's (32).

        0 ≤ d + δ s ≤ flow_max
        cost = Σ h price d

    d is the schedule in kg/s, s the total error in MW, h in hours, and the prices are `dose_prices`. The factor δ may
    take either sign: nitrogen rises with hydrogen to hold the combustion potential down, and falls with it where it
    holds a rich gas's Wobbe index down.
    """
    dosers = day.case.gas.dosers
    if not dosers:
        return Control.unresponsive(Expression.of(np.zeros((0, len(day.knots)))))
    shape = (len(dosers), len(day.knots))
    width_mw = day.high_mw - day.low_mw
    most_kg_s = column(dosers, "flow_max_kg_s")
    free = np.where(day.uncertain & (day.settings.participants == "everyone"), np.inf, 0.0)
    dose = Control(
        program.variable("dose", shape, scale=most_kg_s, low=0),
        program.variable("dose factor", shape, scale=most_kg_s / np.maximum(width_mw, 1e-3), low=-free, high=free),
    )
    names = channels("doser", dosers, "commanded_flow_kg_s")
    for path in day.paths:
        values = dose.on(path)[:, path.knots]
        program.limit(names, values, low=0, high=most_kg_s, scale=most_kg_s, knots=path.knots, path=path.name)
    for name, price in dose_prices(day).items():
        program.pay(name, dose.schedule * (price * day.hours))
    program.prefer_small(dose.schedule / (3 * most_kg_s))  # a dose that costs nothing is still no larger than needed
    prefer_steady(program, dose.schedule, 3 * most_kg_s)
    prefer_steady(program, dose.factor * width_mw, 3 * most_kg_s)
    return dose
