"""Every built-in optimizer against the contract that plugin authors get."""

import pytest

from simcouple.config.registry import Registry
from simcouple.testing import OptimizerContract


class TestEveryBuiltIn(OptimizerContract):
    @pytest.fixture(autouse=True, params=[entry.name for entry in Registry().entries("optimizer")])
    def each(self, request):
        self.optimizer, self.stops_by_itself = request.param, request.param == "gds"
