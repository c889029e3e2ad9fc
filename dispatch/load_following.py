"""Sharing out the load's known movement between knots, which schedules that are linear there cannot follow.

    d(t) = load(t) - the straight line between its values at the knots,   in MW
    P_u(t) = schedule_u(t) + share_u d(t)

In each period a unit can follow at most the share

    w_u = min(room up / max d,  room down / max(-d),  spare ramp / max |dd/dt|,  1)

where room and ramp are what its schedule and its reserves leave. An island's units share its part of d in proportion
to w, and if together they cannot follow all of it, the rest falls to the balancing unit.
"""

import numpy as np

from dispatch.model.core.day import Day
from dispatch.model.devices.load_departure import LoadDeparture
from dispatch.model.devices.units import fixed_outputs
from dispatch.model.grid.topology import Topology
from dispatch.plan import AffineRule, LoadFollowing
from hcng_base.arrays import Floats, field
from plant_models.grid.reference import GridModel


def load_following(day: Day, setpoints: dict[str, AffineRule]) -> LoadFollowing | None:
    """None if the load is linear between the knots."""
    case = day.case
    topology = Topology.of(day)
    if not (departure := LoadDeparture.of(topology)):
        return None
    names = [f"unit/{unit.name}/power_mw" for unit in case.units]
    running = np.array([model.unit_node >= 0 for model in topology.models]).T & ~fixed_outputs(day)[:, None]
    able = _ability(day, [setpoints[name] for name in names], departure) * (running[:, :-1] & running[:, 1:])
    shares = np.array([_share_out(model, w) for model, w in zip(topology.models, able.T, strict=False)]).T
    following = {name: share for name, share in zip(names, shares, strict=True) if share.any()}
    return LoadFollowing(time_s=departure.time_s, load_mw=departure.load_mw, shares=following)


def _share_out(model: GridModel, able: Floats) -> Floats:
    """In one period. The units of an island follow only the part of the load that lies in it."""
    load_mw = np.bincount(model.island, model.load_mva.real)
    own = model.island[model.unit_node]
    part = np.maximum(load_mw[own] / max(load_mw.sum(), 1e-9), 0.0)
    together = np.bincount(own, able)[own]
    return able * part / np.maximum(np.maximum(together, part), 1e-9)


def _ability(day: Day, rules: list[AffineRule], departure: LoadDeparture) -> Floats:
    """w, with a row for each unit and a column for each period."""
    units, band = day.case.units, day.band
    time_s, load_mw = departure
    first = np.searchsorted(time_s, day.outlook.knots_s[:-1])  # of each period
    most_up_mw = departure.most_mw(1, day.outlook.knots_s)
    most_down_mw = departure.most_mw(-1, day.outlook.knots_s)
    fastest_mw_min = np.maximum.reduceat(np.abs(np.diff(load_mw)) * 60 / np.diff(time_s), first)

    schedule_mw = np.array([rule.schedule for rule in rules])
    responses_mw = np.array([[rule.response_low, rule.response_high, 0 * rule.schedule] for rule in rules])
    paths_mw = schedule_mw[:, None] + responses_mw  # by unit, edge of the band or forecast, and knot
    room_up_mw = field(units, "p_max_mw")[:, None] - _larger_end(paths_mw.max(axis=1))
    room_down_mw = -field(units, "p_min_mw")[:, None] - _larger_end(-paths_mw.min(axis=1))

    factor = np.abs(responses_mw[:, 1] - responses_mw[:, 0]) / np.maximum(band.high_mw - band.low_mw, 1e-9)
    used_mw_min = np.abs(np.diff(paths_mw)).max(axis=1) * 60 / day.period_s + _larger_end(factor * band.slew_mw_min)
    ramp_mw_min = np.minimum(field(units, "ramp_mw_min", np.inf), field(units, "falling_mw_min", np.inf))
    spare_mw_min = ramp_mw_min[:, None] - used_mw_min

    needs = (room_up_mw, most_up_mw), (room_down_mw, most_down_mw), (spare_mw_min, fastest_mw_min)
    each = [np.where(need > 1e-9, spare / np.maximum(need, 1e-9), 1.0) for spare, need in needs]
    return np.min(each, axis=0).clip(0, 1)


def _larger_end(at_knots: Floats) -> Floats:
    """For each period."""
    return np.maximum(at_knots[..., :-1], at_knots[..., 1:])
