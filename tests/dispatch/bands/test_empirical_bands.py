"""The data-driven sets against numerical worst cases, and the choice of their size."""

import numpy as np
import pytest
from scipy import optimize, sparse, stats

from dispatch.bands import History, fit_band, sized
from dispatch.bands.empirical import BALLS, box_edges, kl_edges, wasserstein_edges
from dispatch.bands.validation import RADII
from dispatch.settings import RADIUS_SETS, Settings
from scenarios.forecast.outlook import Outlook

SKEWED = 1 - np.random.default_rng(1).exponential(size=90)  # clouds take more than clear skies give
TIME_S = np.arange(450, 10800, 900)


@pytest.fixture(scope="module")
def outlook(small_case):
    """100 MW of 200 MW, with σ = 10 MW."""
    return Outlook.of_case(small_case("grid"))


@pytest.mark.parametrize(("risk", "radius"), [(0.05, 0.02), (0.2, 0.001), (0.3, 0.2), (0.005, 0.01)])
def test_the_worst_transport_leaves_the_wasserstein_band_with_exactly_the_risk(risk, radius):
    low, high = wasserstein_edges(SKEWED, risk, radius)
    places = np.array([*SKEWED, low - 1e-9, high + 1e-9])
    outside, count = np.tile((places < low) | (places > high), len(SKEWED)), len(SKEWED)
    distance, each = abs(SKEWED[:, None] - places).ravel(), sparse.kron(sparse.eye(count), np.ones((1, len(places))))
    worst = optimize.linprog(-1.0 * outside, [distance], [radius], each, np.full(count, 1 / count))
    assert -worst.fun == pytest.approx(risk, rel=1e-5)


@pytest.mark.parametrize(("risk", "radius"), [(0.05, 0.02), (0.2, 0.3), (0.3, 0.001)])
def test_the_worst_density_leaves_the_kl_band_with_exactly_the_risk(risk, radius):
    """By Zhao's dual (44), min over α of α η + α ln E[exp(outside / α)], on scipy's kernel density estimate."""
    density = stats.gaussian_kde(SKEWED, 1.06 * len(SKEWED) ** -0.2 * SKEWED.std() / SKEWED.std(ddof=1))
    inside = density.integrate_box_1d(*kl_edges(SKEWED, risk, radius))
    worst = optimize.minimize_scalar(
        lambda alpha: alpha * (radius + np.log(inside + (1 - inside) * np.exp(1 / alpha))), bounds=(0.01, 100)
    )
    assert worst.fun == pytest.approx(risk, rel=1e-4)


def test_a_kl_reference_risk_too_small_for_a_float_still_gives_a_band():
    low, high = kl_edges(SKEWED, 1e-4, 5)
    assert -1e3 < low < SKEWED.min() < SKEWED.max() < high < 1e3


def test_the_box_leaves_out_half_the_risk_on_each_side():
    assert box_edges(np.arange(100.0), 0.1) == wasserstein_edges(np.arange(100.0), 0.1, 0) == (5, 94)


def test_a_box_with_a_radius_is_a_share_of_the_forecast(outlook):
    band = fit_band(outlook, Settings(ambiguity="box", radius=0.25))
    assert [*band.high_mw, *-band.low_mw] == [25] * 8


@pytest.mark.parametrize("ambiguity", RADIUS_SETS)
def test_bands_follow_a_skewed_history_with_gaps(outlook, ambiguity):
    errors_mw = 10 * np.repeat(SKEWED[:, None], len(TIME_S), axis=1)
    errors_mw[3, 2:7] = np.nan
    band = fit_band(outlook, Settings(ambiguity=ambiguity), history=History(TIME_S, errors_mw))
    assert band.sigmas is None
    assert (-band.low_mw > 1.5 * band.high_mw).all()
    assert ((errors_mw[:, 0] < band.low_mw[0]) | (errors_mw[:, 0] > band.high_mw[0])).mean() <= 0.05


@pytest.mark.parametrize("ambiguity", RADIUS_SETS)
def test_a_band_holds_zero_when_every_past_error_is_above_it(outlook, ambiguity):
    band = fit_band(outlook, Settings(ambiguity=ambiguity), history=History(TIME_S, np.full((10, len(TIME_S)), 10.0)))
    assert (band.low_mw == 0).all()
    assert (band.high_mw >= 10).all()


def test_without_a_history_the_box_is_that_of_the_error_model(outlook):
    """2,000 correlated samples a knot fix a 5 % quantile to about 0.1 σ."""
    dof = outlook.tail_dof
    edge_mw = 10 * stats.t.ppf(0.95, dof) * np.sqrt((dof - 2) / dof)
    band, again = (fit_band(outlook, Settings(ambiguity="box", risk=0.1)) for _ in range(2))
    assert [band.high_mw.mean(), -band.low_mw.mean()] == pytest.approx([edge_mw] * 2, abs=1.5)
    assert list(band.high_mw) == list(again.high_mw)


def test_cross_validation_finds_the_moments_of_the_worst_block_of_days(outlook):
    """Eight days swing by ±a and two are biased by 2a, so σ² = 1.6 a². Held out, the two lie 2 sigmas from zero."""
    errors = np.tile([1.0, -1.0], (10, 6))
    errors[4:6] = 2
    chosen = sized(outlook, Settings(cross_validate=True), History(TIME_S, 10 * errors / np.sqrt(1.6)))
    assert (chosen.gamma1, chosen.gamma2) == pytest.approx((4, 4))


@pytest.mark.parametrize("ambiguity", BALLS)
def test_cross_validation_holds_out_whole_days(outlook, ambiguity):
    """Each day keeps one error throughout. Held out sample by sample, every error would have its twin in the fit."""
    days = np.random.default_rng(2).standard_normal(15)
    history = History(TIME_S, np.repeat(10 * days[:, None] / np.sqrt(np.mean(days**2)), len(TIME_S), axis=1))
    radius = sized(outlook, Settings(ambiguity=ambiguity, cross_validate=True), history).radius

    def exits(radius):
        count = 0
        for block in np.split(np.arange(15), 5):
            rest = np.delete(days, block)
            fitted, held = (values / np.sqrt(np.mean(rest**2)) for values in (rest, days[block]))
            low, high = BALLS[ambiguity](np.repeat(fitted, 2), 0.05, radius)  # as at the first and last knots
            inner = BALLS[ambiguity](np.repeat(fitted, 4), 0.05, radius)
            count += ((held < max(low, inner[0])) | (held > min(high, inner[1]))).sum()
        return count

    assert radius > 0
    assert exits(RADII[RADII.index(radius) - 1]) > 0
    assert exits(RADII[RADII.index(radius) + 1]) == 0


def test_cross_validation_warns_when_no_radius_is_enough(outlook, caplog):
    errors_mw = np.zeros((10, len(TIME_S)))
    errors_mw[:2] = 10 * np.sqrt(5)
    settings = Settings(ambiguity="kl", risk=0.1, cross_validate=True)
    assert sized(outlook, settings, History(TIME_S, errors_mw)).radius == RADII[-1]
    assert "Even with a radius" in caplog.text
