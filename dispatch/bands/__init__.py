"""From a risk to a band: the range of the total forecast error that a plan must cover.

Every response follows the total error s, so all limits without memory hold together whenever s is inside the band.
"""

import numpy as np

from dispatch.bands import moments
from dispatch.bands.counting import count_limits
from dispatch.plan import Band
from dispatch.settings import Settings
from scenarios.arrays import Floats
from scenarios.faults import InputError, suggest
from scenarios.outlook import Outlook
from scenarios.schema.case import Case

_SLEW_RISK_SHARE = 0.2  # of the risk: how often the error may move faster than the plan allows for
_CORNER = 0.1  # how much of the band a straight line may miss
_SLEW_SAMPLES = 200_000

_SIGMAS = {
    "unimodal": moments.unimodal_sigmas,
    "split": moments.split_sigmas,
    "outer": moments.one_sided_sigmas,
    "gaussian": moments.gaussian_sigmas,
    "moment": moments.moment_sigmas,
}


def fit_band(outlook: Outlook, settings: Settings, case: Case | None = None) -> Band:
    """The band at each knot, clipped to what the sites can produce. Only `bonferroni` needs the case."""
    sigmas = _half_width_sigmas(settings, case)
    sigma_mw, forecast_mw = outlook.total_sigma_mw, outlook.forecast_mw.sum(axis=0)
    return Band(
        low_mw=-_clipped(sigmas * sigma_mw, forecast_mw),
        high_mw=_clipped(sigmas * sigma_mw, outlook.rating_mw.sum() - forecast_mw),
        slew_mw_min=_slew_sigmas(outlook, _SLEW_RISK_SHARE * settings.risk) * sigma_mw,
        sigmas=sigmas,
    )


def _half_width_sigmas(settings: Settings, case: Case | None) -> float:
    if settings.ambiguity in _SIGMAS:
        return _SIGMAS[settings.ambiguity](settings.risk, settings.gamma1, settings.gamma2)
    if settings.ambiguity != "bonferroni":
        raise InputError(f"there is no ambiguity set {settings.ambiguity!r}; {suggest(settings.ambiguity, _SIGMAS)}")
    if case is None:
        raise ValueError("the bonferroni band counts the limits of a case; pass the case to fit_band")
    return moments.bonferroni_sigmas(settings.risk, settings.gamma1, settings.gamma2, count_limits(case))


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
