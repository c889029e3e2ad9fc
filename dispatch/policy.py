"""Turning a plan, or a case's own values, into set-points at any moment."""

from collections.abc import Callable

import numpy as np

from dispatch.plan import Plan
from hcng_base.arrays import Floats, Ints, field
from plant_models.channels import Channel
from plant_models.compiled import bind, kernel
from plant_models.grid.terminals import INJECTING_KINDS
from plant_models.inputs import InputLayout
from scenarios.forecast.outlook import Outlook
from scenarios.schema.case import Case
from scenarios.schema.profile import sample

Decide = Callable[[float, float], None]  # writes the set-points for a time of day and a total error


class AffinePolicy:
    """set-point = schedule + response_high s / high, for a total error s above zero, and likewise below.

    Schedule, responses and band are each linear between knots, so the responses add up to s at every moment. Where the
    band is zero nothing responds, and the balancing unit takes the error.
    A plan's `load_following` adds to the schedule.
    """

    def __init__(self, plan: Plan, layout: InputLayout, setpoints: Floats) -> None:
        points = [plan.setpoints[name] for name in layout.channels.names]
        knots_s = plan.outlook.knots_s
        shown = _planned_channels(plan)
        held, responses = [], []
        for place, entry in enumerate(layout.inputs):
            if reserve := entry.declared.reserve:
                edges = np.array([points[place].response_low, points[place].response_high])
                shown[entry.channel._replace(quantity=reserve.up)] = edges.max(axis=0, initial=0)
                shown[entry.channel._replace(quantity=reserve.down)] = 0 - edges.min(axis=0, initial=0)
                responses.append(entry.channel._replace(quantity=reserve.response))
                held.append(place)
        self.channels = [*shown, *responses]
        self.readings = np.zeros(len(self.channels))

        rules = np.array([[p.schedule, p.response_low, p.response_high] for p in points]).reshape(-1, 3, len(knots_s))
        schedule = np.zeros(len(points))
        tables = np.ascontiguousarray(rules.T), np.ascontiguousarray(np.array(list(shown.values())).T)
        self.decide: Decide = bind(_decide, knots_s, *tables, self.readings, schedule, setpoints)
        if plan.load_following:
            self.decide = _following_load(self.decide, plan, layout, schedule, setpoints)
        self.note_commands = bind(_note, np.array(held, np.int64), schedule, setpoints, self.readings[len(shown) :])


def _following_load(decide: Decide, plan: Plan, layout: InputLayout, schedule: Floats, setpoints: Floats) -> Decide:
    """`decide`, and then each unit's share of the load's movement between knots, which is no use of its reserve."""
    following, knots_s = plan.load_following, plan.outlook.knots_s
    assert following
    nothing = np.zeros(len(knots_s) - 1)
    shares = np.array([following.shares.get(name, nothing) for name in layout.channels.names]).T.copy()

    def decide_and_follow(time_s: float, error_mw: float) -> None:
        decide(time_s, error_mw)
        period = min(int(time_s / knots_s[1]), len(shares) - 1)
        moved_mw = shares[period] * np.interp(time_s, following.time_s, following.load_mw)
        schedule[:] += moved_mw
        setpoints[:] += moved_mw

    return decide_and_follow


def _planned_channels(plan: Plan) -> dict[Channel, Floats]:
    """What a frame shows of the plan, at each knot. The policy reads the band from the first two."""
    knots_s = plan.outlook.knots_s
    reserve_cost_per_h = plan.costs["reserves"] * 3600 / knots_s[-1]
    shown = {
        Channel("system", "plan", "band_low_mw"): plan.band.low_mw,
        Channel("system", "plan", "band_high_mw"): plan.band.high_mw,
        Channel("system", "plan", "reserve_cost_per_h"): np.full(len(knots_s), reserve_cost_per_h),
    }
    for name, row in plan.expected.items():
        kind, _, rest = name.partition("/")
        element, _, quantity = rest.rpartition("/")
        shown[Channel(kind, element, f"planned_{quantity}")] = row
    return shown


@kernel
def _decide(
    knots_s: Floats,
    rules: Floats,
    shown: Floats,
    readings: Floats,
    schedule: Floats,
    setpoints: Floats,
    time_s: float,
    error_mw: float,
) -> None:
    k = min(int(time_s / knots_s[1]), len(knots_s) - 2)
    late = (time_s - knots_s[k]) / (knots_s[k + 1] - knots_s[k])
    for i in range(shown.shape[1]):
        readings[i] = shown[k, i] + late * (shown[k + 1, i] - shown[k, i])
    side = 2 if error_mw > 0 else 1
    edge_mw = readings[side - 1]
    share = error_mw / edge_mw if abs(edge_mw) > 1e-6 else 0.0
    for i in range(len(setpoints)):
        schedule[i] = rules[k, 0, i] + late * (rules[k + 1, 0, i] - rules[k, 0, i])
        setpoints[i] = schedule[i] + share * (rules[k, side, i] + late * (rules[k + 1, side, i] - rules[k, side, i]))


@kernel
def _note(held: Ints, schedule: Floats, setpoints: Floats, responses: Floats) -> None:
    for k in range(len(held)):
        responses[k] = setpoints[held[k]] - schedule[held[k]]


def case_setpoints(case: Case, layout: InputLayout, outlook: Outlook, time_s: Floats) -> Floats:
    """The case's own values, a row per set-point.

    Units that give no `power_mw` share what the forecast leaves to be supplied, each at the same part of its range.
    A given `power_mw` yields to the narrower range of a unit that is not fully on.
    """
    table = sample(layout.profiles, time_s)
    if not case.grid:
        return table
    unit_mw = table[layout.span("unit_mw")]
    free = np.array([unit.power_mw is None for unit in case.units])
    on = sample((unit.on for unit in case.units), time_s)
    low_mw, high_mw = (on * field(case.units, key)[:, None] for key in ("p_min_mw", "p_max_mw"))
    unit_mw[:] = np.where((on < 1) & ~free[:, None], unit_mw.clip(low_mw, high_mw), unit_mw)

    loads = case.network.net.load
    needed_mw = (loads.p_mw * loads.scaling)[loads.in_service].sum() * case.grid.load_scale.at(time_s)
    needed_mw += _drawn_mw(layout, table) - outlook.forecast_at(time_s).sum(axis=0)
    low_mw, high_mw = low_mw[free], high_mw[free]
    least_mw, span_mw = (np.ascontiguousarray(mw.T).sum(axis=1) for mw in (low_mw, high_mw - low_mw))
    part = (needed_mw - unit_mw.sum(axis=0) - least_mw) / np.maximum(span_mw, 1e-9)
    unit_mw[free] = low_mw + np.clip(part, 0, 1) * (high_mw - low_mw)
    return table


def _drawn_mw(layout: InputLayout, table: Floats) -> Floats:
    """What the devices other than units are told to take from the grid, net, at each time."""
    drawn_mw = np.zeros(table.shape[1])
    for kind in INJECTING_KINDS:
        for setpoint in kind.setpoints:
            if kind.terminal and setpoint.quantity == "power_mw":
                drawn_mw -= kind.terminal.sign * table[layout.span(kind.group(setpoint))].sum(axis=0)
    return drawn_mw
