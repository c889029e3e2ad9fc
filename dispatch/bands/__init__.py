"""From a risk to a band: the range of the total forecast error that a plan must cover.

Every response follows the total error s, so all limits without memory hold together whenever s is inside the band.
"""

import numpy as np

from dispatch.bands import moments
from dispatch.bands.counting import count_limits
from dispatch.bands.empirical import BALLS, box_edges
from dispatch.bands.history import History, known
from dispatch.bands.validation import cross_validated
from dispatch.plan import Ball, Band
from dispatch.settings import DEFAULT_RADII, RADIUS_SETS, Settings
from hcng_base.arrays import Floats
from scenarios.forecast.outlook import Outlook
from scenarios.schema.case import Case

__all__ = ["History", "fit_band", "sized"]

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


def fit_band(outlook: Outlook, settings: Settings, case: Case | None = None, history: History | None = None) -> Band:
    """The band at each knot, clipped to what the sites can produce.

    Only `bonferroni` needs the case. Without a history, the data-driven sets sample the outlook's error model.
    """
    settings.require_known_set()
    sigma_mw = outlook.total_sigma_mw
    forecast_mw = outlook.forecast_mw.sum(axis=0)
    sigmas = None
    errors = []
    if settings.ambiguity not in RADIUS_SETS:
        sigmas = _half_width_sigmas(settings, case)
        below_mw = above_mw = sigmas * sigma_mw
    elif settings.ambiguity == "box" and settings.radius is not None:
        below_mw = above_mw = settings.radius * forecast_mw  # Yan's (59)
    else:
        errors = [known(table) for table in (history or History.sampled(outlook)).in_sigmas(outlook)]
        low_mw, high_mw = np.array([_edges_sigmas(values, settings) for values in errors]).T * sigma_mw
        below_mw, above_mw = np.maximum(-low_mw, 0), np.maximum(high_mw, 0)  # the schedule itself must be feasible
    low_mw = -_clipped(below_mw, forecast_mw)
    high_mw = _clipped(above_mw, outlook.rating_mw.sum() - forecast_mw)
    return Band(
        low_mw=low_mw,
        high_mw=high_mw,
        slew_mw_min=_slew_sigmas(outlook, _SLEW_RISK_SHARE * settings.risk) * sigma_mw,
        sigmas=sigmas,
        ball=_ball(errors, settings, sigma_mw, low_mw, high_mw) if settings.ambiguity == "wasserstein" else None,
    )


def sized(outlook: Outlook, settings: Settings, history: History | None = None) -> Settings:
    """The settings with the set's size filled in, as a plan stores them: given, cross-validated or by default."""
    settings = cross_validated(outlook, settings, history)
    return settings.model_copy(update={"radius": _radius(settings)}) if settings.ambiguity in BALLS else settings


def _radius(settings: Settings) -> float:
    return DEFAULT_RADII[settings.ambiguity] if settings.radius is None else settings.radius


def _half_width_sigmas(settings: Settings, case: Case | None) -> float:
    if settings.ambiguity in _SIGMAS:
        return _SIGMAS[settings.ambiguity](settings.risk, settings.gamma1, settings.gamma2)
    if case is None:
        raise ValueError("the bonferroni band counts the limits of a case; pass the case to fit_band")
    return moments.bonferroni_sigmas(settings.risk, settings.gamma1, settings.gamma2, count_limits(case))


def _edges_sigmas(errors: Floats, settings: Settings) -> tuple[float, float]:
    if settings.ambiguity in BALLS:
        return BALLS[settings.ambiguity](errors, settings.risk, _radius(settings))
    return box_edges(errors, settings.risk)


def _ball(errors: list[Floats], settings: Settings, sigma_mw: Floats, low_mw: Floats, high_mw: Floats) -> Ball:
    covered_mw = [np.clip(values * sigma_mw[k], low_mw[k], high_mw[k]) for k, values in enumerate(errors)]
    return Ball(
        radius_mw=_radius(settings) * sigma_mw,
        mean_mw=np.array([values.mean() for values in covered_mw]),
        mean_square_mw2=np.array([np.mean(values**2) for values in covered_mw]),
    )


def _clipped(wanted_mw: Floats, possible_mw: Floats) -> Floats:
    """The smaller of the two at each knot, widened where a straight line between knots would cut off their corner.

    That happens at dawn and dusk, where the forecast falls to zero but its error does not.
    """
    edge_mw = np.minimum(wanted_mw, possible_mw)
    spare_mw = possible_mw - wanted_mw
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
