"""What a solution says beyond its set-points: nodal prices, the limits that bind, and flows and states."""

from collections import defaultdict

import numpy as np

from dispatch.model.core.day import NOMINAL, Day
from dispatch.model.core.rows import SIDES
from dispatch.model.gas.links import CHECK_VALVE
from dispatch.plan import Binding, Envelope, Insight
from dispatch.solvers.ipopt import IpoptSolver
from hcng_base.arrays import Floats

_NO_CHOICE = ("/unserved_share", CHECK_VALVE)  # limits only so that a diagnosis can name them
_DECIMALS = 6


def insight(day: Day, solver: IpoptSolver) -> Insight:
    """Of the solver's latest solution."""
    courses = _courses(day, solver)
    return Insight(
        prices=_prices(day, solver),
        binding=_binding(day, solver),
        envelopes={channel: Envelope(low=low, high=high) for channel, (_, low, high) in courses.items()},
        flows={channel: rows[0] for channel, rows in courses.items() if not channel.startswith("node/")},
    )


def _prices(day: Day, solver: IpoptSolver) -> dict[str, list[float | None]]:
    """The cost of one more MWh of demand at a bus or a gas node, at each knot.

        price = -Σ λ u / h,   over the forecast and both edges of the band, since demand is there on each

    λ is what a unit more of the node's balance adds to the cost, u what a MW of demand takes from that balance, and h
    the knot's weight in hours. A bus that is dark has no price.
    """
    program = solver.program
    multipliers = solver.equation_prices
    per_mw = program.values(solver.x, *(balance.per_mw for balance in program.balances))
    cost_per_mw: dict[str, Floats] = defaultdict(lambda: np.full(len(day.knots), np.nan))
    for balance, taken in zip(program.balances, per_mw, strict=True):
        by_row = -multipliers[balance.equation] * taken
        for place, row in balance.rows.items():
            total = cost_per_mw[f"{place}/price_per_mwh"]
            if row >= 0:
                total[balance.knots] = np.nan_to_num(total[balance.knots]) + by_row[row]
    return {
        name: [None if np.isnan(price) else price + 0.0 for price in (cost / day.hours).round(_DECIMALS).tolist()]
        for name, cost in cost_per_mw.items()
    }


def _binding(day: Day, solver: IpoptSolver) -> list[Binding]:
    """The saving from widening each limit by one of its units, added up over the paths."""
    rows = solver.rows
    savings: dict[tuple[str, int], Floats] = defaultdict(lambda: np.zeros(len(day.knots)))
    scales: dict[tuple[str, int], float] = {}
    for side, prices in zip(SIDES.ravel().tolist(), solver.limit_prices, strict=True):
        for limit, table in zip(rows.limits, rows.by_limit(prices), strict=True):
            for row in np.flatnonzero(table.any(axis=1)):
                if not (limit.physical or limit.channels[row].endswith(_NO_CHOICE)):
                    key = limit.channels[row], side
                    savings[key][limit.knots] += table[row]
                    scales[key] = limit.scale[row].max()
    dearest_first = sorted(savings, key=lambda key: -savings[key].sum() * scales[key])
    return [Binding(channel=key[0], side=key[1], saving=savings[key].round(_DECIMALS)) for key in dearest_first]


def _courses(day: Day, solver: IpoptSolver) -> dict[str, Floats]:
    """For each channel that is shown, three rows: its value on the forecast, and its least and most on any path."""
    shown = solver.program.shown
    courses: dict[str, Floats] = defaultdict(lambda: np.repeat([[0.0], [np.inf], [-np.inf]], len(day.knots), axis=1))
    for part, table in zip(shown, solver.values(*(part.values for part in shown)), strict=True):
        for channel, values in zip(part.channels, table.round(_DECIMALS) + 0.0, strict=True):
            nominal, low, high = courses[channel]
            if part.path == NOMINAL:
                nominal[part.knots] = values
            low[part.knots] = np.minimum(low[part.knots], values)
            high[part.knots] = np.maximum(high[part.knots], values)
    return courses
