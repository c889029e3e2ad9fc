"""The random model, against the laws that it claims to follow."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError
from scipy import stats

from scenarios.forecast.outlook import Outlook
from scenarios.schema.case import Case

DAY_S = 60.0 * np.arange(1441)
SUNNY = {"time_s": [21600, 43200, 64800], "value": [0, 80, 0]}


def outlook_of(*sites, **uncertainty):
    """By default a site is so far from its bounds that nothing is clipped, and its sigma is 1 MW."""
    plain = {"bus": 1, "rating_mw": 2000, "forecast_mw": 1000, "sigma_fraction": 0.001}
    renewables = [plain | site | {"name": i} for i, site in enumerate(sites)]
    return Outlook.of_case(Case(format=1, name="sites", renewables=renewables, uncertainty=uncertainty))


def long_draw(outlook, step_s=3600, count=200_000):
    return outlook.draw_errors_mw(np.zeros(count), step_s, np.random.default_rng(1))


def gaussian_correlation(first, second):
    """The correlation of a Gaussian copula, from Spearman's rank correlation."""
    return 2 * np.sin(np.pi / 6 * stats.spearmanr(first, second).statistic)


def test_a_seed_gives_one_path():
    first, again, other = (outlook_of({}, {}).draw_errors_mw(DAY_S, 60, np.random.default_rng(s)) for s in (4, 4, 5))
    assert np.array_equal(first, again)
    assert np.abs(first - other).mean() > 0.3


@pytest.mark.parametrize(("step_s", "correlation"), [(3600, 0.7), (300, 0.7), (900, 0.3), (3600, 0)])
def test_errors_an_hour_apart_correlate_as_asked_at_any_step(step_s, correlation):
    """Over 16,000 hours or more, the standard error is below 0.007."""
    (path,), lag = long_draw(outlook_of({}, hourly_correlation=correlation), step_s), 3600 // step_s
    assert gaussian_correlation(path[:-lag], path[lag:]) == pytest.approx(correlation, abs=0.02)
    assert np.corrcoef(path[:-lag], path[lag:])[0, 1] == pytest.approx(correlation, abs=0.05)  # tails cost 0.02


@pytest.mark.parametrize("correlation", [0, 0.5, 1])
def test_sites_of_a_kind_correlate_and_pv_is_independent_of_wind(correlation):
    outlook = outlook_of({}, {"sigma_fraction": 0.003}, {"kind": "wind"}, site_correlation=correlation)
    pv, other_pv, wind = paths = long_draw(outlook)
    assert gaussian_correlation(pv, other_pv) == pytest.approx(correlation, abs=0.01)
    assert gaussian_correlation(pv, wind) == pytest.approx(0, abs=0.01)
    assert outlook.total_sigma_mw == pytest.approx(np.sqrt(1 + 9 + 6 * correlation + 1))
    assert paths.sum(axis=0).std() == pytest.approx(outlook.total_sigma_mw[0], rel=0.02)


@pytest.mark.parametrize("dof", [3, 5, 1000])
def test_errors_follow_students_law_with_unit_variance(dof):
    (path,) = long_draw(outlook_of({}, tail_dof=dof, hourly_correlation=0))
    law = stats.t(dof, scale=1 / stats.t(dof).std())
    assert stats.kstest(path, law.cdf).pvalue > 0.01
    assert stats.binomtest(int((np.abs(path) > 4).sum()), len(path), 2 * law.sf(4)).pvalue > 0.01


def test_a_day_starts_with_its_full_spread():
    outlook = outlook_of({}, tail_dof=1000)
    starts = [outlook.draw_errors_mw(DAY_S[:1], 60, np.random.default_rng(seed))[0, 0] for seed in range(1000)]
    assert stats.kstest(starts, "norm").pvalue > 0.01


def test_sigma_follows_the_forecast_with_a_floor_at_dawn_and_none_at_night():
    outlook = outlook_of({"forecast_mw": SUNNY, "sigma_fraction": 0.25})
    assert outlook.sigma_mw[0, [5, 6, 9, 12, 18, 19]] == pytest.approx([0, 1, 10, 20, 1, 0])
    assert not outlook.draw_errors_mw(DAY_S, 60, np.random.default_rng(0))[0, :300].any()


SITES = st.lists(
    st.fixed_dictionaries(
        {
            "rating_mw": st.floats(80, 200),
            "forecast_mw": st.just(SUNNY) | st.floats(0, 80),
            "sigma_fraction": st.floats(0, 1),
            "kind": st.sampled_from(["pv", "wind"]),
        }
    ),
    max_size=4,
)


@given(SITES, st.floats(0, 1), st.floats(0, 0.999), st.floats(2.5, 1000), st.integers(0, 99))
def test_output_stays_between_zero_and_the_rating(sites, between, hourly, dof, seed):
    outlook = outlook_of(*sites, site_correlation=between, hourly_correlation=hourly, tail_dof=dof)
    output_mw = outlook.forecast_at(DAY_S) + outlook.draw_errors_mw(DAY_S, 60, np.random.default_rng(seed))
    assert output_mw.shape == (len(sites), 1441)
    assert ((output_mw >= 0) & (output_mw <= outlook.rating_mw[:, None] + 1e-9)).all()


@given(SITES, st.floats(-500, 500))
def test_a_total_is_spread_in_full_as_far_as_the_sites_allow(sites, total_mw):
    outlook = outlook_of(*sites)
    parts_mw, forecast_mw = outlook.spread(np.full(25, total_mw)), outlook.forecast_mw
    room_mw = outlook.rating_mw[:, None] - forecast_mw
    assert parts_mw.sum(axis=0) == pytest.approx(np.clip(total_mw, -forecast_mw.sum(0), room_mw.sum(0)), abs=1e-6)
    assert ((parts_mw >= -forecast_mw) & (parts_mw <= room_mw)).all()


def test_independent_sites_share_a_total_by_their_variances():
    outlook = outlook_of({}, {"sigma_fraction": 0.002}, site_correlation=0)
    assert outlook.spread(np.full(25, 10.0))[:, 0] == pytest.approx([2, 8])


@given(SITES)
def test_an_outlook_survives_json(sites):
    outlook = outlook_of(*sites)
    for name, value in Outlook.model_validate_json(outlook.model_dump_json()):
        assert np.array_equal(value, getattr(outlook, name))


@pytest.mark.parametrize(
    "damage", [{"tail_dof": 2}, {"hourly_correlation": -1}, {"knots_s": [0] * 25}, {"sigma_mw": [[1, 1]] * 25}]
)
def test_a_damaged_outlook_is_refused(damage):
    with pytest.raises(ValidationError, match=next(iter(damage))):
        Outlook.model_validate(outlook_of({}, {}).model_dump() | damage)
