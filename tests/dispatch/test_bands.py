"""Bands against published bounds, and against a linear programme over the ambiguity set."""

import numpy as np
import pytest
from scipy.optimize import linprog

from dispatch.bands import fit_band
from dispatch.settings import Settings
from hcng_sim import InputError
from scenarios.outlook import Outlook

SIGMAS = {"unimodal": [3.1269, 2.2111, 1.5635, 1.2766], "split": [4.4222, 3.1243, 2.1622, 1.6999]}


@pytest.fixture(scope="module")
def outlook(small_case):
    """100 MW of 200 MW, with σ = 10 MW."""
    return Outlook.of_case(small_case("grid"))


@pytest.mark.parametrize("ambiguity", SIGMAS)
def test_half_widths(outlook, ambiguity):
    """Gauss's inequality, and Liu's (27b) at half the risk, for γ1 = 0.1 and γ2 = 1.1."""
    for risk, sigmas in zip([0.05, 0.1, 0.2, 0.3], SIGMAS[ambiguity], strict=True):
        band = fit_band(outlook, Settings(risk=risk, ambiguity=ambiguity))
        assert band.sigmas == pytest.approx(sigmas, abs=5e-5)
        assert [*band.high_mw, *-band.low_mw] == pytest.approx([10 * sigmas] * 8, abs=5e-4)


@pytest.mark.parametrize("risk", [0.02, 0.2, 0.45])
@pytest.mark.parametrize("ambiguity", SIGMAS)
def test_the_worst_law_leaves_the_band_with_exactly_the_risk(outlook, ambiguity, risk):
    """By Khinchine, a law that is unimodal about zero is a mixture of laws uniform between 0 and z."""
    sigmas = fit_band(outlook, Settings(risk=risk, ambiguity=ambiguity)).sigmas
    z = np.linspace(-15, 15, 1200)
    outside = np.maximum(1 - sigmas / abs(z), 0) * (1 if ambiguity == "unimodal" else 2 * (z > 0))
    worst = linprog(-outside, [z / 2, -z / 2, z**2 / 3], [0.1**0.5, 0.1**0.5, 1.1], [np.ones_like(z)], [1])
    assert -worst.fun == pytest.approx(risk, rel=1e-3)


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
