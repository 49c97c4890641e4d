"""The tests of the optimizer `nudge`."""

import simcouple as sc
from simcouple.testing import OptimizerContract


class TestNudge(OptimizerContract):
    """Inherits the tests that every optimizer must pass."""

    optimizer = "nudge"


def test_it_finds_the_bottom_of_a_bowl():
    space = {"x": sc.Real(0, 1), "y": sc.Real(0, 1)}
    result = sc.optimize(lambda x, y: (x - 0.3) ** 2 + y**2, space, optimizer="nudge", workers=1)
    assert result.best.outputs["value"] < 0.001
