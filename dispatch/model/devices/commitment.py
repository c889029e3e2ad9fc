"""Which units run at each knot: Yan et al.'s (33) to (44).

A unit starts over the period before its first knot on, and stops over the period after its last.
"""

import numpy as np

from dispatch.model.core.algebra import Expression
from dispatch.model.core.day import Day
from dispatch.model.core.flexible import OnOffStatus
from dispatch.model.core.program import Program, channels, column

DECISIONS = ON, STARTS, STOPS = "on", "starts", "stops"  # the variables' names


def add_commitment(program: Program, day: Day) -> OnOffStatus:
    units, rows = day.case.units, day.committable
    if day.on is None and len(rows):
        on, starts, stops = (table.at(rows, len(units)) for table in _add_decisions(program, day))
        commitment = OnOffStatus(on + (1 - column(units, "committable")), starts + stops)
    else:
        fixed = day.units_on.astype(float)
        starts, stops = (Expression.of(np.maximum(sign * np.diff(fixed), 0)) for sign in (1, -1))
        commitment = OnOffStatus(fixed, np.abs(np.diff(fixed)))
    if len(rows):
        program.pay("switching", starts * column(units, "start_cost") + stops * column(units, "stop_cost"))
    return commitment


def _add_decisions(program: Program, day: Day) -> tuple[Expression, Expression, Expression]:
    """(42) to (44), and (36) to (39) in Rajan and Takriti's form, whose relaxation is the tightest there is.

    A start within the last `up` knots needs the unit on, and a stop within the last `down` knots needs it off. A unit
    is at rest only between two knots that are both off, so `down` is one more than its least number of periods.
    """
    units, knots = [day.case.units[row] for row in day.committable], len(day.knots)
    low, high = np.zeros((len(units), knots)), np.ones((len(units), knots))
    low[:, :1], high[:, :1] = (column(units, "initially_on", unknown) for unknown in (0, 1))
    on = program.variable(ON, low.shape, scale=1, start=high, low=low, high=high, whole=True)
    starts, stops = (
        program.variable(name, (len(units), knots - 1), scale=1, low=0, high=1) for name in (STARTS, STOPS)
    )
    program.require_zero(on[:, 1:] - on[:, :-1] - starts + stops, scale=1)
    for key, switches, state, extra in (("min_up_h", starts, on, 0), ("min_down_h", stops, 1 - on, 1)):
        span = np.maximum(np.ceil(column(units, key) * 3600 / day.period_s - 1e-9) + extra, 1)
        recent, periods = switches, np.arange(knots - 1)
        for lag in range(1, min(int(span.max()), knots - 1)):
            recent += switches[:, np.maximum(periods - lag, 0)] * ((periods >= lag) & (span > lag))
        program.limit(channels("unit", units, key), recent - state[:, 1:], high=0, scale=1, knots=day.knots[1:])
    return on, starts, stops
