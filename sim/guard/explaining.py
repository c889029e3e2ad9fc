"""Putting what the guard found into a note."""

from math import isfinite

import numpy as np

from hcng_base.arrays import Floats
from monitoring.guard_notes import Move, Threat
from sim.guard.levers import Levers
from sim.guard.review import Prediction, Review

_MOST_THREATS = 8
_WORTH_ADVISING = 0.005  # of a lever's range


def threats(review: Review, chosen: Prediction) -> tuple[Threat, ...]:
    """The limits that break with nothing done: the soonest first, and among those the highest in rank."""
    alone, watched = review.alone, review.watched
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
            breaks_s=_time_s(review, first_rows[k]),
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


def proposed(review: Review, chosen: Prediction) -> tuple[Move, ...]:
    """Each lever's furthest move before the first limit would break, or else its furthest of all."""
    levers = review.levers
    asked = review.wished(review.course)
    given = review.setpoints(review.course, chosen.correction)
    sizes = np.abs(given - asked) / levers.width
    first_row = int(review.alone.broken.any(axis=1).argmax())
    if (sizes[: first_row + 1] > _WORTH_ADVISING).any():
        sizes = sizes[: first_row + 1]
    rows, furthest = sizes.argmax(axis=0), sizes.max(axis=0)
    return tuple(
        Move(levers.channels[k].name, float(asked[rows[k], k]), float(given[rows[k], k]), _time_s(review, rows[k]))
        for k in np.argsort(-furthest, kind="stable")
        if furthest[k] > _WORTH_ADVISING
    )


def _time_s(review: Review, row: int) -> int:
    return int(review.last_step + review.horizon.predicted[row]) * review.twin.info.step_s
