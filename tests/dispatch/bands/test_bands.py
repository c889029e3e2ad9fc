"""Bands against published bounds, and against a linear programme over the ambiguity set."""

from statistics import NormalDist

import numpy as np
import pytest
from scipy.optimize import linprog

from dispatch.bands import fit_band, moments
from dispatch.bands.counting import count_limits
from dispatch.settings import Settings
from hcng_sim import InputError
from scenarios.forecast.outlook import Outlook

SIGMAS = {
    "unimodal": [3.1269, 2.2111, 1.5635, 1.2766],
    "split": [4.4222, 3.1243, 2.1622, 1.6999],
    "outer": [3.1243, 2.1622, 1.4029, 1.0149],
    "gaussian": [1.9600, 1.6449, 1.2816, 1.0364],
    "moment": [6.6332, 4.6904, 3.3162, 2.6967],
}
TABLE_RISKS = [0.05, 0.1, 0.15, 0.2, 0.25, 0.3]


@pytest.fixture(scope="module")
def outlook(small_case):
    """100 MW of 200 MW, with σ = 10 MW."""
    return Outlook.of_case(small_case("grid"))


@pytest.mark.parametrize("ambiguity", SIGMAS)
def test_half_widths(outlook, ambiguity):
    """The inequalities of Gauss and Cantelli, Liu's (27b) and the normal quantile, for γ1 = 0.1 and γ2 = 1.1."""
    for risk, sigmas in zip([0.05, 0.1, 0.2, 0.3], SIGMAS[ambiguity], strict=True):
        band = fit_band(outlook, Settings(risk=risk, ambiguity=ambiguity))
        assert band.sigmas == pytest.approx(sigmas, abs=5e-5)
        assert [*band.high_mw, *-band.low_mw] == pytest.approx([10 * sigmas] * 8, abs=5e-4)


def worst_unimodal_exit(sigmas, tails, gamma1=0.1, gamma2=1.1):
    """By Khinchine, a law that is unimodal about zero is a mixture of laws uniform between 0 and z."""
    z = np.union1d(np.linspace(-15, 15, 600), np.linspace(1, 2, 100) * sigmas)
    outside = np.maximum(1 - sigmas / abs(z), 0) * (1 if tails == 2 else z > 0)
    return -linprog(-outside, [z / 2, -z / 2, z**2 / 3], [gamma1**0.5, gamma1**0.5, gamma2], [z**0], [1]).fun


@pytest.mark.parametrize("risk", [0.02, 0.2, 0.45])
@pytest.mark.parametrize(("gamma1", "gamma2"), [(0.1, 1.1), (0.02, 2)])
@pytest.mark.parametrize(("ambiguity", "tails", "share"), [("unimodal", 2, 1), ("split", 1, 0.5), ("outer", 1, 1)])
def test_the_worst_unimodal_law_takes_exactly_its_share_of_risk(outlook, ambiguity, tails, share, gamma1, gamma2, risk):
    sigmas = fit_band(outlook, Settings(risk=risk, ambiguity=ambiguity, gamma1=gamma1, gamma2=gamma2)).sigmas
    assert worst_unimodal_exit(sigmas, tails, gamma1, gamma2) == pytest.approx(share * risk, rel=1e-3)


@pytest.mark.parametrize("risk", [0.02, 0.2, 0.45])
def test_the_worst_law_of_any_shape_puts_half_the_risk_above_the_moment_band(outlook, risk):
    sigmas = fit_band(outlook, Settings(risk=risk, ambiguity="moment")).sigmas
    s = np.append(np.linspace(-3, 12, 900), sigmas)
    worst = linprog(-1.0 * (s >= sigmas), [s, -s, s**2], [0.1**0.5, 0.1**0.5, 1.1], [s**0], [1])
    assert -worst.fun == pytest.approx(risk / 2, rel=1e-3)


def test_bonferroni_shares_the_risk_among_the_limits_of_the_case(small_case, outlook):
    """Two rated lines and two units' ranges and reserves are 12 bounds. A station adds 8, and the gas nodes 3."""
    assert [count_limits(small_case(base)) for base in ("grid", "coupled")] == [12, 23]
    sigmas = fit_band(outlook, Settings(ambiguity="bonferroni"), small_case("grid")).sigmas
    assert worst_unimodal_exit(sigmas, 1) == pytest.approx(0.05 / 12, rel=1e-3)


def percent_outside(sigmas):
    law = NormalDist(0.1**0.5, 1.1**0.5)
    return 100 * (law.cdf(-sigmas) + 1 - law.cdf(sigmas))


@pytest.mark.parametrize(
    ("half_width", "printed"),
    [
        (moments.gaussian_sigmas, [7.33, 13.31, 18.91, 24.27, 29.44, 34.55]),  # at 0.15 the paper prints 25.66
        (moments.moment_sigmas, [0.00, 0.00, 0.04, 0.27, 0.67, 1.37]),
        (moments.one_sided_sigmas, [0.43]),
        (moments.split_sigmas, [0.01, 0.42]),
    ],
    ids=["M3", "M4", "M2", "MP"],
)
def test_lius_table_iii(half_width, printed):
    """The paper sampled N(√γ1, γ2) 100,000 times, which is worth about 0.1 point."""
    ours = [percent_outside(half_width(risk, 0.1, 1.1)) for risk in TABLE_RISKS]
    assert ours[: len(printed)] == pytest.approx(printed, abs=0.1)


def test_the_rest_of_lius_table_iii_needs_the_first_branch_of_27b_throughout():
    """The first branch is Gauss's bound. Where the second applies, it is narrower, and the band is left more often."""
    first = [[percent_outside(moments.unimodal_sigmas(r / n, 0.1, 1.1)) for r in TABLE_RISKS] for n in (1, 2)]
    assert first[0] == pytest.approx([0.43, 4.34, 9.91, 15.34, 20.21, 24.43], abs=0.1)
    assert first[1] == pytest.approx([0.01, 0.42, 1.96, 4.35, 7.10, 9.99], abs=0.1)
    both = [percent_outside(moments.split_sigmas(risk, 0.1, 1.1)) for risk in TABLE_RISKS]
    assert both == pytest.approx([0.00, 0.42, 2.07, 4.83, 8.27, 12.08], abs=0.01)


def test_the_band_stops_at_what_the_sites_can_produce(small_case):
    case = small_case("grid", {"renewables.0.forecast_mw": 150, "renewables.0.sigma_fraction": 0.5})
    band = fit_band(Outlook.of_case(case), Settings())
    assert (list(band.low_mw), list(band.high_mw)) == ([-150] * 4, [50] * 4)


def test_a_straight_line_does_not_cut_the_corner_at_dawn_and_dusk(outlook):
    """Half an hour from darkness 50 MW are forecast, so all of 3.13 σ can go missing; a plain line covers half."""
    day = outlook.model_copy(update={"forecast_mw": np.array([[0.0, 100, 100, 0]])})
    band, time_s = fit_band(day, Settings()), np.arange(0, 10801, 60)
    needed_mw = np.minimum(31.269, day.forecast_at(time_s)[0])
    assert (-np.interp(time_s, day.knots_s, band.low_mw) >= needed_mw - 1e-3).all()
    assert (-band.low_mw <= day.forecast_mw[0]).all()


def test_an_unknown_set_is_refused_with_the_nearest_name(outlook):
    with pytest.raises(InputError, match="'unimodal'"):
        fit_band(outlook, Settings(ambiguity="unimodl"))
