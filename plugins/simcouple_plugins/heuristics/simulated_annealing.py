"""Simulated annealing, with the moves of Ingber (1989)."""

import math
from collections.abc import Iterator
from typing import Literal

import numpy as np
from pydantic import Field

import simcouple as sc
from simcouple.toolkit import Params
from simcouple_plugins.nondominated_sorting import require_one_objective
from simcouple_plugins.unit_cube import UnitCube, confining_polytope

_MIN_TEMPERATURE = 1e-12
_TRIES = 40


class Annealing(sc.Optimizer):
    """Simulated annealing, whose moves shrink and go uphill less often as it cools.

    Each move changes all parameters. Several workers draw moves from the current design, and each
    trial is accepted or rejected when it finishes.
    """

    __key_name__ = "simcouple_plugins.Annealing"

    class Options(sc.Optimizer.Options):
        """The options of `annealing`."""

        cooling: Literal["fast", "boltzmann", "very-fast"] = "fast"
        """The temperature after k designs: T / k, T / ln k, or T exp(-c k^(1 / dimension))."""
        temperature: float = Field(1.0, gt=0)
        """The initial temperature T. At 1, a move can span a parameter's whole range."""
        final_temperature: float | None = Field(None, gt=0)
        """The search ends below this temperature. Default: it ends with the budget."""
        cost_scale: float | None = Field(None, gt=0)
        """A rise in loss of this value times the temperature is accepted with probability 1 / e.
        Default: the mean of the rises so far.
        """

    options: Options

    def start(self) -> None:
        require_one_objective(self.problem)
        self._cube = UnitCube(self.space, confining_polytope(self.problem))
        self._current: sc.Trial | None = None
        self._proposed = 0
        self._rises = 0
        self._mean_rise = 0.0

    def ask(self, n: int) -> Iterator[Params]:
        for _ in range(n):
            temperature = self.temperature(self._proposed + 1)
            if temperature < (self.options.final_temperature or 0):
                return
            if (params := self._neighbour(temperature) or self.random_point()) is None:
                return
            self._proposed += 1
            yield params

    def tell(self, trial: sc.Trial) -> None:
        if trial.ok and (self._current is None or self._accepts(trial, self._current)):
            self._current = trial

    def temperature(self, k: int) -> float:
        """Return the temperature for the k-th design, counting from 1."""
        if self.options.cooling == "fast":
            share = 1 / k
        elif self.options.cooling == "boltzmann":
            share = 1 / math.log(k - 1 + math.e)
        else:  # With Ingber's constant, which cools by 1e-5 in 100 points.
            share = 1e-5 ** (((k - 1) / 100) ** (1 / max(1, self.space.dimension)))
        return self.options.temperature * share

    def _accepts(self, trial: sc.Trial, current: sc.Trial) -> bool:
        """Apply the Metropolis criterion. A difference in constraint violation decides first."""
        if trial.violation != current.violation:
            return trial.violation < current.violation
        if (rise := trial.loss - current.loss) <= 0:
            return True
        self._rises += 1
        self._mean_rise += (rise - self._mean_rise) / self._rises
        scale = self.options.cost_scale or self._mean_rise
        return rise < self.rng.exponential() * scale * self.temperature(max(1, self._proposed))

    def _neighbour(self, temperature: float) -> Params | None:
        """Draw a new design from Ingber's distribution, or return None if none is found.

        Most moves are smaller than the temperature, but the tail spans the whole range.
        """
        if self._current is None or not self.space.dimension:
            return None
        here = np.array(self.space.to_unit(self._current.params))
        for attempt in range(_TRIES):
            # If the nearby designs are all known, later tries use a higher temperature.
            heat = max(temperature, _MIN_TEMPERATURE) * 2.0 ** max(0, attempt - 10)
            draws = self.rng.uniform(-1, 1, len(here))
            moves = np.sign(draws) * heat * np.expm1(np.abs(draws) * math.log1p(1 / heat))
            reflected = 1 - np.abs(1 - np.abs(here + moves * self._cube.widths))
            is_redrawn = self.rng.random(len(here)) < max(heat, 1 / len(here))
            redrawn = np.where(is_redrawn, self.rng.random(len(here)), here)
            position = np.where(self._cube.is_choice, redrawn, reflected)
            params = self.space.from_unit(self._cube.confined(position, self.rng))
            if self.is_new(params):
                return params
        return None
