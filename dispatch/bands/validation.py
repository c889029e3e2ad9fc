"""Choosing a set's size from a history: fit on some days, and see what the others ask for."""

import logging
from bisect import bisect_left
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dispatch.bands.empirical import BALLS
from dispatch.bands.history import History, known
from dispatch.settings import LARGEST_GAMMA, SMALLEST_GAMMA2, Settings
from hcng_base.arrays import Floats
from scenarios.forecast.outlook import SIGMA_FLOOR, Outlook

log = logging.getLogger(__name__)

FOLDS = 5
RADII = (0.0, *(round(step * 10.0**power, 4) for power in range(-3, 1) for step in (1, 1.5, 2, 3, 5, 7)))[:-1]  # to 5
_BRIGHT = 0.25  # of the day's largest sigma: in dimmer periods, errors in sigmas are mostly noise


class _Fold(NamedTuple):
    """A table per knot, with a row per day, in the sigmas of the days that are fitted."""

    fitted: list[Floats]
    held_out: list[Floats]


def cross_validated(outlook: Outlook, settings: Settings, history: History | None = None) -> Settings:
    """The settings with the radius, or γ1 and γ2, that the history asks for, if `cross_validate` is on."""
    sigma_mw = outlook.total_sigma_mw
    if not settings.cross_validate or not sigma_mw.any():
        return settings
    errors = (history or History.sampled(outlook)).in_sigmas(outlook)
    folds = list(_folds([errors[k] for k in np.flatnonzero(sigma_mw > _BRIGHT * sigma_mw.max())]))
    chosen = {"radius": _radius(folds, settings)} if settings.ambiguity in BALLS else _gammas(folds)
    log.info("Cross-validation chose %s", " and ".join(f"{name} = {value:.3g}" for name, value in chosen.items()))
    return settings.model_copy(update=chosen)


def _folds(errors: list[Floats]) -> Iterator[_Fold]:
    """Blocks of whole days that follow each other, since errors persist within a day and from one day to the next."""
    days = np.arange(len(errors[0]))
    for block in np.array_split(days, min(FOLDS, len(days))):
        rest = np.setdiff1d(days, block)
        # σ was fitted on every day, so take the held-out days' part out of it.
        variances = [1 + np.mean(known(table[rest]) ** 2) - np.mean(known(table) ** 2) for table in errors]
        refitted = [table / np.sqrt(max(v, SIGMA_FLOOR**2)) for table, v in zip(errors, variances, strict=True)]
        yield _Fold([table[rest] for table in refitted], [table[block] for table in refitted])


def _gammas(folds: list[_Fold]) -> dict[str, float]:
    """The smallest bounds that the mean and the second moment of every held-out block keep."""
    blocks = [known(np.hstack(fold.held_out)) for fold in folds]
    return {
        "gamma1": float(min(max(block.mean() ** 2 for block in blocks), LARGEST_GAMMA)),
        "gamma2": float(np.clip(max(np.mean(block**2) for block in blocks), SMALLEST_GAMMA2, LARGEST_GAMMA)),
    }


def _radius(folds: list[_Fold], settings: Settings) -> float:
    """The smallest radius whose band the held-out days leave no more often than the risk, by one standard error."""

    def suffices(radius: float) -> bool:
        rates = np.concatenate([_daily_exit_rates(fold, settings, radius) for fold in folds])
        return bool(rates.mean() + rates.std() / np.sqrt(len(rates)) <= settings.risk)

    place = bisect_left(RADII, True, key=suffices)
    if place == len(RADII):
        log.warning("Even with a radius of %g, held-out days leave the band more often than the risk allows", RADII[-1])
    return RADII[min(place, len(RADII) - 1)]


def _daily_exit_rates(fold: _Fold, settings: Settings, radius: float) -> Floats:
    exits = []
    for fitted, held_out in zip(*fold, strict=True):
        low, high = BALLS[settings.ambiguity](known(fitted), settings.risk, radius)
        exits.append((held_out < min(low, 0)) | (held_out > max(high, 0)))
    counts = np.isfinite(np.hstack(fold.held_out)).sum(axis=1)
    return np.hstack(exits).sum(axis=1)[counts > 0] / counts[counts > 0]
