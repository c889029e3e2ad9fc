"""Thinning a run's frames to the points that a chart draws."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

from monitoring.report.curves import MOST_POINTS, Curves
from plant_models.channels import Channel


@pytest.mark.parametrize("groups", [1, 7, 4000])
def test_thinning_keeps_each_stretchs_extremes_and_mean_however_the_rows_arrive(groups):
    values, channel = np.random.default_rng(0).normal(size=10_007), Channel("node", "n", "hvf")
    curves = Curves([channel], np.array_split(values[:, None], groups), len(values))
    stretches = pd.Series(values).groupby(np.arange(len(values)) * (MOST_POINTS // 2) // len(values))
    assert np.sort(curves[channel].reshape(-1, 2)).tolist() == stretches.agg(["min", "max"]).to_numpy().tolist()
    assert curves.mean(channel)[::2] == pytest.approx(stretches.mean().to_numpy())
    assert curves.sum(channel) == pytest.approx(values[1:].sum())


def test_thinning_needs_no_more_memory_for_a_longer_run():
    channels, rows = [Channel("node", str(k), "hvf") for k in range(20)], np.ones((5000, 20))

    def peak_bytes(groups):
        tracemalloc.start()
        Curves(channels, (rows for _ in range(groups)), groups * len(rows))
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return peak

    assert peak_bytes(100) < 1.1 * peak_bytes(2)
