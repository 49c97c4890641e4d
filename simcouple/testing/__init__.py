"""The contracts that plugins keep, as tests that their authors inherit and run with pytest.

class TestMine(OptimizerContract):
    optimizer = "mine"  # or a table, a class or an instance
"""

from simcouple.testing.optimizers import OptimizerContract
from simcouple.testing.simulators import SimulatorContract

__all__ = ["OptimizerContract", "SimulatorContract"]
