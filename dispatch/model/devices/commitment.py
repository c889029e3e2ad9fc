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
    """The units' status, as variables unless the day fixes it, and the cost of switching.

        cost = Σ (start_cost v + stop_cost w)

    v is 1 in a period in which the unit starts, and w is 1 in one in which it stops.
    """
    units = day.case.units
    rows = day.committable
    if day.on is None and len(rows):
        on, starts, stops = (decision.at(rows, len(units)) for decision in _add_decisions(program, day))
        always_on = 1 - column(units, "committable")
        status = OnOffStatus(on=on + always_on, switching=starts + stops)
    else:
        fixed = day.units_on.astype(float)
        change = np.diff(fixed)
        starts = Expression.of(np.maximum(change, 0))
        stops = Expression.of(np.maximum(-change, 0))
        status = OnOffStatus(on=fixed, switching=np.abs(change))
    if len(rows):
        program.pay("switching", starts * column(units, "start_cost") + stops * column(units, "stop_cost"))
    return status


def _add_decisions(program: Program, day: Day) -> tuple[Expression, Expression, Expression]:
    """(42) to (44), and (36) to (39) in Rajan and Takriti's form, whose relaxation is the tightest there is.

        u_k - u_k-1 = v_k - w_k,   u ∈ {0, 1},   0 ≤ v, w ≤ 1
        Σ v over the last `up` periods ≤ u_k
        Σ w over the last `down` periods ≤ 1 - u_k

    u is on at a knot, and v and w are a start and a stop in the period before it. `up` is `min_up_h` in periods. A
    unit is at rest only between two knots that are both off, so `down` is one more than `min_down_h` in periods.
    """
    units = [day.case.units[row] for row in day.committable]
    periods = np.arange(len(day.knots) - 1)
    low = np.zeros((len(units), len(day.knots)))
    high = np.ones(low.shape)
    low[:, :1] = column(units, "initially_on", default=0)
    high[:, :1] = column(units, "initially_on", default=1)
    on = program.variable(ON, low.shape, scale=1, start=high, low=low, high=high, whole=True)
    starts = program.variable(STARTS, (len(units), len(periods)), scale=1, low=0, high=1)
    stops = program.variable(STOPS, (len(units), len(periods)), scale=1, low=0, high=1)
    program.require_zero(on[:, 1:] - on[:, :-1] - starts + stops, scale=1)
    for key, switches, state, extra in (("min_up_h", starts, on, 0), ("min_down_h", stops, 1 - on, 1)):
        span = np.maximum(np.ceil(column(units, key) * 3600 / day.period_s - 1e-9) + extra, 1)
        recent = switches
        for lag in range(1, min(int(span.max()), len(periods))):
            counts = (periods >= lag) & (span > lag)
            recent += switches[:, np.maximum(periods - lag, 0)] * counts
        program.limit(channels("unit", units, key), recent - state[:, 1:], high=0, scale=1, knots=day.knots[1:])
    return on, starts, stops
