"""Two controllers' differences on the same days."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hcng_base.arrays import Floats
from monitoring.report.campaign_wording import FIGURES, DayRow, comparison_sentence
from sim.many_days.day_journal import FAILED
from sim.many_days.intervals import difference_interval

_TIE = 1e-6  # in the figure's own unit. Less than that is the solvers' rounding
_RUN = ("simulated", FAILED)  # on other days no controller had a part


def compare_controllers(a: str, b: str, rows: Mapping[str, Sequence[DayRow]], *, same: bool) -> dict[str, Any]:
    """`b` against `a`, from each controller's `rows`, over the days that both were given.

    If they are the `same` controller under two names, equal days show that the true difference is zero.
    """
    of_a, of_b = ({row["day"]: row for row in rows[name] if row["status"] in _RUN} for name in (a, b))
    days = [day for day in of_a if day in of_b]
    sides = {a: [of_a[day] for day in days], b: [of_b[day] for day in days]}
    differences = {key: _difference(key, sides, same) for key in FIGURES}
    comparison = {
        "a": a,
        "b": b,
        "days": len(days),
        "failed_days": {name: [row["day"] for row in its if row["status"] == FAILED] for name, its in sides.items()},
        "differences": differences,
        "stock": _stock(sides, differences),
    }
    return comparison | {"sentence": comparison_sentence(comparison)}


def _mean(values: Floats) -> float | None:
    return float(values.mean()) if len(values) else None


def _stock(sides: Mapping[str, Sequence[DayRow]], differences: Mapping[str, Any]) -> dict[str, Any]:
    """The second controller's stock at a day's end less the first's, and the findings on cost that it could reverse.

    Those are the ones that no longer hold if each day's stock is credited at its worth.
    """
    a, b = sides
    finished = [pair for pair in zip(*sides.values(), strict=True) if all(row["status"] != FAILED for row in pair)]

    def gaps(key: str) -> Floats:
        return np.diff(np.array([[row.get(key) for row in pair] for pair in finished], float).reshape(-1, 2))[:, 0]

    def known_mean(key: str) -> float | None:
        return _mean(gaps(key)) if np.isfinite(gaps(key)).all() else None

    worth = known_mean("stock_worth")
    could_reverse = []
    for key in ("cost", "total_cost"):
        if worth and (better := differences[key]["better"]):
            credited = gaps(key) - gaps("stock_worth")
            low, high = difference_interval(credited[np.isfinite(credited)], np.inf) or (0.0, 0.0)
            if better != (b if high < 0 else a if low > 0 else None):
                could_reverse.append(key)
    return {"change_mwh": known_mean("stock_mwh"), "worth": worth, "could_reverse": could_reverse}


def _difference(key: str, sides: Mapping[str, Sequence[DayRow]], same: bool) -> dict[str, Any]:
    """Of one figure, in which less is better. A day is won, lost or tied from the second controller's side.

    A controller loses each day that it alone failed. It is never called better in a figure that is unknown on some of
    its days, since those may have been its worst.
    """
    a, b = sides
    of_a, of_b = (np.array([row[key] for row in rows], float) for rows in sides.values())
    a_failed, b_failed = (np.array([row["status"] == FAILED for row in rows], bool) for rows in sides.values())
    gaps = np.where(np.abs(of_b - of_a) < _TIE, 0.0, of_b - of_a)
    known = np.isfinite(gaps)
    outcomes = np.where(a_failed == b_failed, np.sign(gaps), np.where(b_failed, 1.0, -1.0))
    alike = bool(known.any()) and not gaps[known].any()
    largest = 1.0 if FIGURES[key].unit == "%" else np.inf
    interval = [0.0, 0.0] if same and alike else difference_interval(gaps[known], largest)
    better = None
    if interval and interval[1] < 0 and np.isfinite(of_b).all():
        better = b
    elif interval and interval[0] > 0 and np.isfinite(of_a).all():
        better = a
    return {
        "days": int(known.sum()),
        "a": _mean(of_a[known]),
        "b": _mean(of_b[known]),
        "change": _mean(gaps[known]),
        "change_ci95": interval,
        "won": int((outcomes < 0).sum()),
        "lost": int((outcomes > 0).sum()),
        "tied": int((outcomes == 0).sum()),
        "unknown": int(np.isnan(outcomes).sum()),
        "better": better,
    }
