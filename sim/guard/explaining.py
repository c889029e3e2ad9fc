"""Putting what the guard found into a note."""

from math import isfinite

import numpy as np

from hcng_base.arrays import Floats
from monitoring.guard_notes import Move, Threat
from sim.guard.levers import Levers
from sim.guard.look_ahead import LookAhead, Prediction

_MOST_THREATS = 8
_WORTH_ADVISING = 0.005  # of a lever's range


def threats(look: LookAhead, chosen: Prediction) -> tuple[Threat, ...]:
    """The limits that break with nothing done: the soonest first, and among those the highest in rank."""
    alone, watched = look.alone, look.watched
    first_rows = alone.broken.argmax(axis=0)
    values = watched.values(alone.readings)
    found: dict[tuple[str, str], Threat] = {}
    for k in sorted(np.flatnonzero(alone.broken.any(axis=0)), key=lambda k: (first_rows[k], watched.rank[k])):
        limit = watched.limits[k]
        worst = float(values[alone.excess[:, k].argmax(), k])
        threat = Threat(
            kind=limit.kind,
            channel=limit.channel.name,
            side=limit.side,
            limit=limit.bound,
            breaks_s=_time_s(look, first_rows[k]),
            worst=worst if isfinite(worst) else None,
            averted=not chosen.broken[:, k].any(),
        )
        found.setdefault(threat[:2], threat)  # a channel with no value breaks both of its limits
    return tuple(found.values())[:_MOST_THREATS]


def made(levers: Levers, asked: Floats, given: Floats, time_s: int) -> tuple[Move, ...]:
    """Every set-point that is changed in a step."""
    places = np.flatnonzero(given != asked)
    places = places[np.argsort(-np.abs(given - asked)[places] / levers.width[places], kind="stable")]
    return tuple(Move(levers.channels[k].name, float(asked[k]), float(given[k]), time_s) for k in places)


def proposed(look: LookAhead, chosen: Prediction) -> tuple[Move, ...]:
    """Each lever's furthest move before the first limit would break, or else its furthest of all."""
    levers = look.levers
    asked = look.wished(look.prospect)
    given = look.setpoints(look.prospect, chosen.correction)
    sizes = np.abs(given - asked) / levers.width
    first_row = int(look.alone.broken.any(axis=1).argmax())
    if (sizes[: first_row + 1] > _WORTH_ADVISING).any():
        sizes = sizes[: first_row + 1]
    rows, furthest = sizes.argmax(axis=0), sizes.max(axis=0)
    return tuple(
        Move(levers.channels[k].name, float(asked[rows[k], k]), float(given[rows[k], k]), _time_s(look, rows[k]))
        for k in np.argsort(-furthest, kind="stable")
        if furthest[k] > _WORTH_ADVISING
    )


def _time_s(look: LookAhead, row: int) -> int:
    return int(look.last_step + look.horizon.predicted[row]) * look.twin.info.step_s
