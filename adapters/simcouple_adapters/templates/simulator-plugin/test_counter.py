"""Tests of the counter: the contract of every simulator, and queueing theory."""

import pytest

import simcouple as sc
from simcouple.testing import SimulatorContract


class TestCounter(SimulatorContract):
    """The tests that every simulator must pass."""

    simulator = "counter"


def test_the_wait_agrees_with_queueing_theory():
    result = sc.optimize({"name": "counter", "customers": 100_000}, {"rate": 2.0}, evaluations=1)
    assert result.best.outputs["cost"] == pytest.approx(2 + 0.5, abs=0.03)
