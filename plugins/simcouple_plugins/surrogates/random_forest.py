"""A random forest as a surrogate, as in SMAC (Hutter, Hoos and Leyton-Brown, 2011)."""

import numpy as np
from pydantic import Field

import simcouple as sc
from simcouple.toolkit import Array
from simcouple_plugins.unit_cube import UnitCube


class Forest(sc.Surrogate):
    """A random forest, for rough functions and many choices.

    The predicted standard deviation is the spread of its trees' predictions.
    """

    __key_name__ = "simcouple_plugins.Forest"
    report_points = 2000

    class Options(sc.Surrogate.Options):
        """The options of `forest`."""

        trees: int = Field(40, ge=2, le=10_000)
        """The number of trees. More give a smoother prediction, and take longer."""
        leaf: int = Field(1, ge=1)
        """The smallest number of trials in a leaf. Raise it for a noisy simulator."""

    options: Options

    def start(self) -> None:
        self._cube = UnitCube(self.space)

    def fit(self, x: Array, y: Array, noise: Array | None = None) -> None:
        from sklearn.ensemble import RandomForestRegressor

        self._offset, self._scale = y.min(), np.ptp(y) or 1.0
        standard = (y - self._offset) / self._scale
        variances = None if noise is None else noise / self._scale / self._scale
        weights = None if variances is None else 1 / (variances + variances.mean() + 1e-12)
        forest = RandomForestRegressor(
            self.options.trees,
            min_samples_leaf=self.options.leaf,
            max_features=0.8,
            random_state=int(self.rng.integers(2**31)),
        )
        self._trees = forest.fit(self._cube.embed(x), standard, weights).estimators_

    def predict(self, x: Array) -> tuple[Array, Array]:
        z = np.ascontiguousarray(self._cube.embed(x), dtype=np.float32)
        votes = np.array([tree.predict(z, check_input=False) for tree in self._trees])
        deviation = np.maximum(votes.std(axis=0), 1e-6)
        return self._offset + self._scale * votes.mean(axis=0), self._scale * deviation
