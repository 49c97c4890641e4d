"""Warm-up detection and batch means, on series whose answers are known."""

import numpy as np
import pytest
from scipy.signal import lfilter

import simcouple as sc


def autoregressive(seed, length, memory=0.9):
    return lfilter([1], [1, -memory], np.random.default_rng(seed).standard_normal(length))


@pytest.mark.parametrize("seed", range(5))
def test_the_warm_up_is_that_of_mser5_written_out(seed):
    values = autoregressive(seed, 1000, 0.5) + 40 * np.exp(-np.arange(1000) / 50)
    groups = values.reshape(-1, 5).mean(axis=1)
    scores = [groups[cut:].var() / (len(groups) - cut) for cut in range(101)]
    assert sc.find_warm_up(values) == 5 * np.argmin(scores) > 50


def test_a_trend_has_no_warm_up_and_a_constant_needs_none():
    assert sc.find_warm_up(np.arange(500) + autoregressive(0, 500)) is None
    assert sc.find_warm_up([1e9 + 0.1] * 500) == 0


def test_batch_means_allows_for_correlation():
    errors = [sc.batch_means(autoregressive(seed, 20_000)).error for seed in range(40)]
    assert np.mean(errors) == pytest.approx(1 / (1 - 0.9) / np.sqrt(20_000), rel=0.08)


def test_the_correlation_tells_short_batches_from_long_ones():
    values = autoregressive(0, 20_000)
    assert sc.batch_correlation(values, 20_000) == pytest.approx(0.9, abs=0.02)
    assert abs(sc.batch_correlation(values, 100)) < 0.3


@pytest.mark.parametrize("function", [sc.find_warm_up, sc.batch_means, sc.batch_correlation])
@pytest.mark.parametrize("values", [[1, 2], [np.nan] * 100, np.ones((100, 2))])
def test_unusable_observations_fail_the_run(function, values):
    with pytest.raises(sc.SimulationError, match="finite numbers"):
        function(values)
