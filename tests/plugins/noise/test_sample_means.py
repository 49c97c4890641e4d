"""The means of replications: with common seeds, and with stated errors."""

import numpy as np
import pytest

import simcouple as sc
from simcouple_plugins.bayesian.training_data import DataCollector
from simcouple_plugins.noise.replication_table import ReplicationTable
from simcouple_plugins.noise.sample_means import SampleMeans


def designs(count):
    return {"d": sc.Choice(list(range(count)))}


def sample_of(rows):
    problem = sc.Problem(sc.Space(designs(3)))
    trials = (
        sc.Trial(n, {"d": d}, seed).ended(sc.Outcome.of(value), problem)
        for n, (d, seed, value) in enumerate(rows)
    )
    return SampleMeans(ReplicationTable(problem, trials).usable(), "value")


def test_common_seeds_are_compared_as_pairs():
    rng = np.random.default_rng(0)
    days, own = rng.normal(0, 10, 40), rng.normal(0, 0.1, (2, 40))
    rows = [(d, s + 1, d + days[s] + own[d, s]) for d in (0, 1) for s in range(40 - 25 * d)]
    paired = sample_of(rows)
    apart = sample_of([(d, seed + 100 * d, value) for d, seed, value in rows])
    contrast = np.array([-1, 1])
    assert paired.means @ contrast == pytest.approx(1 + (own[1] - own[0])[:15].mean(), abs=0.01)
    assert 0.03 < (contrast @ paired.covariance @ contrast) ** 0.5 < 0.07
    assert (contrast @ apart.covariance @ contrast) ** 0.5 > 2


def test_a_stated_error_weighs_a_run():
    rough, fine = sc.Estimate(9.0, 5.0), sc.Estimate(1.0, 0.05)
    sample = sample_of([(0, 1, rough), (0, 2, fine), (0, 3, fine), (1, 4, rough), (2, 5, fine)])
    assert sample.means == pytest.approx([1, 9, 1], abs=0.01)
    assert sample.covariance[1, 1] / sample.covariance[2, 2] == pytest.approx(1e4)


def test_the_report_the_selection_and_the_surrogate_agree_on_a_designs_mean():
    problem = sc.Problem.parse(designs(3), {"cost": "minimize"}, {"load": {"max": 0}})
    rows = [  # The design, then the value and stated error of the cost and of the load.
        (0, (1.0, 0.01), (4.0, 2.0)),  # These scatter by far more than they state.
        (1, (2.0, 0.10), (1.0, None)),  # These errors are alike, or missing.
        (0, (5.0, 0.50), (6.0, 0.1)),
        (2, (3.0, None), (1.0, 0.1)),
        (1, (2.1, 0.15), (2.0, None)),
        (0, (9.0, None), (5.0, 0.1)),
        (2, (4.0, None), (1.2, 1.0)),
    ]

    def trial(number, d, cost, load):
        outputs = {"cost": cost, "load": load}
        told = {name: sc.Estimate(v, error) if error else v for name, (v, error) in outputs.items()}
        return sc.Trial(number, {"d": d}, seed=number + 1).ended(sc.Outcome.of(told), problem)

    trials = [trial(number, *row) for number, row in enumerate(rows)]
    collector, usable = (
        DataCollector(problem, problem.space),
        ReplicationTable(problem, trials).usable(),
    )
    for each in trials:
        collector.add(each)
    data = collector.data().aggregated()
    candidates = [
        sc.Candidate.of([t for t in trials if t.params["d"] == d], problem) for d in range(3)
    ]
    for name, fitted in ("cost", data.y), ("load", data.excess[:, 0]):
        reported = [candidate.outputs[name] for candidate in candidates]
        assert SampleMeans(usable, name).means == pytest.approx(reported, rel=1e-12)
        assert fitted == pytest.approx(reported, rel=1e-12)
    assert data.y == pytest.approx([5, 2.05, 3.5], abs=0.05)  # By precision alone, the first is 1.
