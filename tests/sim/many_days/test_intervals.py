"""The intervals, against scipy's exact one and against processes whose rates are known."""

import numpy as np
import pytest
from scipy import signal, stats

from benchmarks.campaigns import LAWS
from sim.many_days.intervals import difference_interval, mean_interval, rate_interval, worst_rate_interval

TRIALS = 200


def coverage(intervals, truth):
    return np.mean([low <= truth <= high for low, high in intervals])


@pytest.mark.parametrize(("bad_days", "days"), [(0, 1), (1, 1), (0, 300), (1, 300), (17, 40), (40, 40)])
def test_days_that_are_all_or_nothing_give_the_exact_binomial_interval(bad_days, days):
    hits = 1440.0 * (np.arange(days) < bad_days)
    exact = stats.binomtest(bad_days, days).proportion_ci(method="exact")
    assert rate_interval(hits, np.full(days, 1440.0)) == pytest.approx(list(exact), abs=1e-9)


@pytest.mark.parametrize(("rate", "days"), [(0.001, 20), (0.05, 20), (0.05, 150), (0.4, 150)])
def test_coverage_where_steps_are_strongly_correlated(rate, days):
    """A stationary Gaussian process, which is above its own quantile at just that rate."""
    memory, steps = 0.98, 100
    shocks = np.random.default_rng(1).standard_normal((TRIALS, days, steps))
    shocks[..., 1:] *= np.sqrt(1 - memory**2)
    hits = (signal.lfilter([1], [1, -memory], shocks) > stats.norm.isf(rate)).sum(axis=2).astype(float)
    intervals = [rate_interval(trial, np.full(days, float(steps))) for trial in hits]
    assert coverage(intervals, rate) >= 0.93  # 95 %, less the noise of this many trials
    assert np.mean(np.diff(intervals)) < 3.92 * (hits / steps).std() / np.sqrt(days) + 4 / days
    as_if_independent = stats.binom.interval(0.95, days * steps, hits.mean(axis=1) / steps)
    assert coverage(np.transpose(as_if_independent) / (days * steps), rate) < 0.7


def test_coverage_where_longer_days_are_worse():
    rng = np.random.default_rng(2)
    steps = rng.choice([400.0, 1000.0], (TRIALS, 60))
    hits = steps * (rng.random(steps.shape) < np.where(steps > 500, 0.2, 0.02))
    assert coverage(map(rate_interval, hits, steps), (1000 * 0.2 + 400 * 0.02) / 1400) >= 0.93


@pytest.mark.parametrize("rates", [[0.1] * 24, [0.0] * 23 + [0.1]], ids=["all equal", "one stands out"])
def test_coverage_of_the_worst_period(rates):
    hits = 60.0 * (np.random.default_rng(3).random((TRIALS, 100, 24)) < rates)
    steps = np.full(hits.shape[1:], 60.0)
    assert coverage((worst_rate_interval(trial, steps) for trial in hits), 0.1) >= 0.93


def test_the_worst_period_s_own_interval_would_not_cover():
    hits = 60.0 * (np.random.default_rng(3).random((TRIALS, 100, 24)) < 0.1)
    own = (rate_interval(trial[:, trial.sum(axis=0).argmax()], np.full(100, 60.0)) for trial in hits)
    assert coverage(own, 0.1) < 0.85


def test_no_steps_say_nothing():
    assert rate_interval(np.zeros(3), np.zeros(3)) == worst_rate_interval(np.zeros((3, 2)), np.zeros((3, 2))) == [0, 1]


def test_the_mean_has_student_s_interval():
    values = np.array([3.0, 1, 4, 1, 5])
    assert mean_interval(values) == pytest.approx(list(stats.ttest_1samp(values, 0).confidence_interval()))
    assert mean_interval(values[:1]) is None


@pytest.mark.parametrize("days", [3, 10, 50])
@pytest.mark.parametrize("law", list(LAWS)[:3])
def test_coverage_of_differences_that_are_mostly_zero(law, days):
    """Two standard errors of this many trials below 95 %. docs/campaigns.md has the laws on which it falls short."""
    draw, truth = LAWS[law]
    samples = [sample for sample in draw(np.random.default_rng(0), (8 * TRIALS, days)) if sample.any()][: 2 * TRIALS]
    assert coverage(map(difference_interval, samples), truth) >= 0.928


@pytest.mark.parametrize("days", [2, 5, 10, 20, 50])
def test_equal_controllers_are_seldom_told_apart_and_unequal_ones_are(days):
    rng = np.random.default_rng(days)
    samples = rng.choice([-1, 0, 0, 1], (TRIALS, days)) * rng.lognormal(0, 2, (TRIALS, days))
    assert coverage([difference_interval(sample) for sample in samples if sample.any()], 0) >= 0.95
    assert (difference_interval(rng.normal(1, 0.01, days))[0] > 0) == (days >= 10)


def test_days_that_never_differ_give_no_interval():
    assert difference_interval(np.zeros(50)) is None
    assert difference_interval(np.ones(1)) is None
