"""The rank statistics, against SciPy and scikit-posthocs."""

import math

import numpy as np
import pytest
import scikit_posthocs
from scipy import stats

from simcouple.stats import rank_tests


@pytest.mark.parametrize("digits", [0, 6], ids=["ties", "no ties"])
def test_conover_is_that_of_scikit_posthocs(digits):
    samples = np.random.default_rng(1).normal([[0], [0.3], [1], [2]], 1, (4, 15)).round(digits)
    reference = scikit_posthocs.posthoc_conover(list(samples), p_adjust="holm")
    assert rank_tests.conover(samples) == pytest.approx(reference.to_numpy())


def test_ranks_peel_off_those_never_significantly_worse():
    noise = np.linspace(-1, 1, 20)
    samples = [noise + shift for shift in (5, 0, 0.05, 10, 5.05)] + [[math.inf] * 20]
    assert rank_tests.significance_ranks(samples) == [2, 1, 1, 3, 2, 4]
    assert rank_tests.mean_ranks(samples) == [3, 1, 2, 5, 4, 6]


@pytest.mark.parametrize("samples", [[[1, 1], [1, 1]], [[1], [2]], [[1, 2, 3]]])
def test_without_evidence_all_share_the_first_rank(samples):
    assert set(rank_tests.significance_ranks(samples)) == {1}


def test_equal_optimizers_are_seldom_told_apart():
    rng = np.random.default_rng(0)
    split = [
        max(rank_tests.significance_ranks(rng.lognormal(size=(4, 12)))) > 1 for _ in range(300)
    ]
    assert np.mean(split) < 0.07


def test_the_interval_of_the_median_is_scipys():
    sample = np.random.default_rng(0).normal(size=101)
    reference = stats.bootstrap([sample], np.median, method="percentile", rng=1)
    assert rank_tests.median_interval(sample) == pytest.approx(
        reference.confidence_interval, abs=0.04
    )
