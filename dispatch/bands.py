"""From a risk to a band: the range of the total forecast error that a plan must cover.

Every response follows the total error s, so all limits without memory hold together whenever s is inside the band.
The ambiguity sets hold laws of s whose mean is within sqrt(γ1) σ of zero, and whose second moment is at most γ2 σ².
"""

from collections.abc import Callable
from math import sqrt

import numpy as np

from dispatch.plan import Band
from dispatch.settings import Settings
from scenarios.arrays import Floats
from scenarios.faults import InputError, suggest
from scenarios.outlook import Outlook

_SLEW_RISK_SHARE = 0.2  # of the risk: how often the error may move faster than the plan allows for
_CORNER = 0.1  # how much of the band a straight line may miss
_SLEW_SAMPLES = 200_000


def unimodal_sigmas(risk: float, gamma1: float, gamma2: float) -> float:
    """Gauss's inequality: the exact two-sided bound for laws that are unimodal about zero."""
    return 2 / 3 * sqrt(gamma2 / risk) if risk <= 1 / 3 else sqrt(3 * gamma2) * (1 - risk)


def one_sided_sigmas(risk: float, gamma1: float, gamma2: float) -> float:
    """The bound on one tail of a unimodal law: Liu's (27b) with η = 1."""
    gamma1 = min(gamma1, 0.75 * gamma2 * (1 - 1e-9))  # no unimodal law has a larger mean
    if 2.25 * gamma2 * risk < gamma1:
        return 2 / 3 * sqrt(gamma2 / risk)
    variance, mean = 3 * gamma2 - 4 * gamma1, 2 * sqrt(gamma1)
    lean = (sqrt(risk * mean**2 + 3 * (1 - risk) * variance) - sqrt(risk) * mean) ** 2 / (9 * variance)
    return (sqrt(mean**2 + 3 * (1 / risk - 1) * variance) + 2 * mean) * (1 - risk - lean) / 3


_SIGMAS: dict[str, Callable[[float, float, float], float]] = {
    "unimodal": unimodal_sigmas,
    "split": lambda risk, gamma1, gamma2: one_sided_sigmas(risk / 2, gamma1, gamma2),
}


def fit_band(outlook: Outlook, settings: Settings) -> Band:
    """The band at each knot, clipped to what the sites can produce."""
    if settings.ambiguity not in _SIGMAS:
        raise InputError(f"there is no ambiguity set {settings.ambiguity!r}; {suggest(settings.ambiguity, _SIGMAS)}")
    sigmas = _SIGMAS[settings.ambiguity](settings.risk, settings.gamma1, settings.gamma2)
    sigma_mw, forecast_mw = outlook.total_sigma_mw, outlook.forecast_mw.sum(axis=0)
    return Band(
        low_mw=-_clipped(sigmas * sigma_mw, forecast_mw),
        high_mw=_clipped(sigmas * sigma_mw, outlook.rating_mw.sum() - forecast_mw),
        slew_mw_min=_slew_sigmas(outlook, _SLEW_RISK_SHARE * settings.risk) * sigma_mw,
        sigmas=sigmas,
    )


def _clipped(wanted_mw: Floats, possible_mw: Floats) -> Floats:
    """The smaller of the two at each knot, widened where a straight line between knots would cut off their corner.

    That happens at dawn and dusk, where the forecast falls to zero but its error does not.
    """
    edge_mw, spare_mw = np.minimum(wanted_mw, possible_mw), possible_mw - wanted_mw
    for k in np.flatnonzero(spare_mw[:-1] * spare_mw[1:] < 0):
        late = spare_mw[k] / (spare_mw[k] - spare_mw[k + 1])
        line_mw, corner_mw = (row[k] + late * (row[k + 1] - row[k]) for row in (edge_mw, wanted_mw))
        if line_mw < (1 - _CORNER) * corner_mw:
            edge_mw[k : k + 2] = possible_mw[k : k + 2]
    return edge_mw


def _slew_sigmas(outlook: Outlook, risk: float) -> float:
    """The change within a minute that one site's error exceeds with this probability, in its sigmas."""
    one = np.ones((1, 2))
    site = outlook.model_copy(
        update={"knots_s": np.arange(2.0), "rating_mw": 2e3 * one[0, :1], "forecast_mw": 1e3 * one, "sigma_mw": one}
        | {"site_correlation": one[:, :1]}
    )
    path = site.draw_errors_mw(np.zeros(_SLEW_SAMPLES), 60, np.random.default_rng(0))
    return float(np.quantile(np.abs(np.diff(path)), 1 - risk))
