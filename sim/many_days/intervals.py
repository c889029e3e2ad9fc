"""95 % intervals in which a day is one observation, however its steps depend on each other."""

import numpy as np
from scipy import special

from hcng_base.arrays import Floats

_TAIL = 0.025
_UNSEEN_DIFFERENCE = 8


def rate_interval(hits: Floats, steps: Floats, low_tail: float = _TAIL) -> list[float]:
    """For the share of steps that are hits, from each day's counts.

    Clopper and Pearson's interval, carried over to days that are partly hit. Each end imagines one more day, as clean
    or as bad as a day can be, so days without any hit still leave room for a rare bad one.
    """
    hits, steps = hits[steps > 0], steps[steps > 0]
    if not len(steps):
        return [0.0, 1.0]
    rate = float(hits.sum() / steps.sum())
    return [min(_bound(hits, steps, 0.0, low_tail), rate), max(_bound(hits, steps, 1.0, 1 - _TAIL), rate)]


def _bound(hits: Floats, steps: Floats, imagined_share: float, probability: float) -> float:
    """A quantile of the rate under uniform Dirichlet weights on the days, by the beta law of equal mean and variance.

    That law is exact when each day is all hits or none.
    """
    hits = np.append(hits, imagined_share * steps.max())
    steps = np.append(steps, steps.max())
    mean = hits.sum() / steps.sum()
    variance = ((hits - mean * steps) ** 2).sum() / steps.sum() ** 2 * len(steps) / (len(steps) + 1)
    if not variance:
        return float(mean)
    size = max(mean * (1 - mean) / variance - 1, 1e-3)
    return float(special.betaincinv(mean * size, (1 - mean) * size, probability))


def worst_rate_interval(hits: Floats, steps: Floats) -> list[float]:
    """For the largest of several rates, from tables with a row per day and a column per period.

    The largest estimate tends to be too high, so the lower ends hold for all periods at once (Bonferroni). The upper
    ends need no such allowance: the largest of them is at least that of the period which really is the worst.
    """
    used = np.flatnonzero(steps.any(axis=0))
    ends = [rate_interval(hits[:, period], steps[:, period], _TAIL / len(used)) for period in used]
    return np.max(ends, axis=0).tolist() if ends else [0.0, 1.0]


def mean_interval(values: Floats) -> list[float] | None:
    """Student's interval for a mean; None for fewer than two values."""
    if len(values) < 2:
        return None
    reach = special.stdtrit(len(values) - 1, 1 - _TAIL) * values.std(ddof=1) / np.sqrt(len(values))
    return [float(values.mean() - reach), float(values.mean() + reach)]


def difference_interval(differences: Floats, largest: float = np.inf) -> list[float] | None:
    """For the mean of day-by-day differences, which are often zero and sometimes huge.

    Student's interval is far too narrow for those. This is `rate_interval`, on a scale whose ends are the imagined
    day: 1 + 8 / k times the largest difference seen, either way, where k days differ at all, up to the `largest` that
    is possible. The 8 was chosen by simulation. None for fewer than two days, and if no day differs, since nothing then
    tells how large a difference might be.
    """
    differing = np.count_nonzero(differences)
    if len(differences) < 2 or not differing:
        return None
    reach = min(float(np.abs(differences).max()) * (1 + _UNSEEN_DIFFERENCE / differing), largest)
    shares = (differences / reach + 1) / 2
    return [float((2 * end - 1) * reach) for end in rate_interval(shares, np.ones(len(shares)))]
