"""What all Bayesian optimizers share: an initial design, training data and a random fallback."""

import logging
from abc import abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

import simcouple as sc
from simcouple.toolkit import Array, Params
from simcouple_plugins.acquisition.terms import ActiveScore, RulePenalty, ScoreSum
from simcouple_plugins.bayesian.catalogue_scale import spaced_by_value
from simcouple_plugins.bayesian.initial_design import initial_points
from simcouple_plugins.bayesian.training_data import DataCollector
from simcouple_plugins.threads import one_thread
from simcouple_plugins.unit_cube import UnitCube

_log = logging.getLogger("simcouple")


class BayesianOptimizer(sc.Optimizer):
    """The base class of optimizers that propose from a surrogate after an initial design.

    A subclass calls `begin` from `start`, and writes `propose`. All points are positions in the
    unit cube of `domain`, which can be wider than the study's space, and spaces ordered numbers by
    their values.
    """

    warm_start = True

    @abstractmethod
    def propose(self) -> Params | None:
        """Return the next design, or None for a random one. At least two trials have succeeded."""

    def begin(self, domain: sc.Space, initial: int, given: Sequence[Params] = ()) -> None:
        """Set up with an initial design of `initial` points, up to half of them from `given`."""
        self._given = given[: initial // 2]
        domain = spaced_by_value(domain)
        problem = self.problem if domain is self.space else replace(self.problem, space=domain)
        self.domain, self.cube = domain, UnitCube(domain, problem.polytope)
        self._is_polytope_enough = self._check_polytope()
        self.collector = DataCollector(self.problem, domain)
        self.design_size = initial
        self._initial_design: Iterator[Array] | None = None
        self._successes = self._repeats = 0
        self._is_used_up = False
        self._positions: dict[int, list[float]] = {}

    def ask(self, n: int) -> Iterator[Params]:
        for _ in range(0 if self._is_used_up else n):
            params = self._from_initial_design() or self._guarded() or self.random_point()
            if params is None:
                self._is_used_up = True  # Remember it: a replication strategy keeps asking.
                return
            yield params

    def tell(self, trial: sc.Trial) -> None:
        self.collector.add(trial)
        self._successes += trial.is_comparable and trial.role == "search"
        self._repeats += trial.role != "search"

    @property
    def has_results(self) -> bool:
        """Whether there are enough trials to fit a surrogate."""
        return self._successes > 1 and self.cube.dimension > 0

    def is_outdated(self, seen: int) -> bool:
        """Return whether a surrogate that was fitted to `seen` trials should be fitted again.

        With many workers, one more trial changes little, and they would all wait for the fit.
        """
        return not seen or self.collector.count - seen >= max(1, self.problem.batch // 4)

    def running(self) -> Array:
        """Return the points of the running trials."""
        known, to_unit = self._positions, self.domain.to_unit
        self._positions = {
            n: known.get(n) or to_unit(t.params) for n, t in self.history.running.items()
        }
        return np.reshape(list(self._positions.values()), (-1, self.cube.dimension))

    def first_new(self, positions: Iterable[Array]) -> Params | None:
        """Return the design at the first of `positions` that is new, if there is one."""
        finite = (position for position in positions if np.isfinite(position).all())
        return next(filter(self.is_new, map(self._design_at, finite)), None)

    def unvisited(self) -> Array:
        """Return random points, sorted so that the one furthest from all trials comes first."""
        x = self.cube.snap(self.cube.random(100, self.rng))
        known = np.vstack([self.collector.data().x[-2000:], self.running()])
        return x[np.argsort(-self.cube.squared_distances(x, known).min(axis=1))]

    def within_rules(self, score: sc.Score) -> sc.Score:
        """Return `score` with a penalty for breaking a constraint on the parameters.

        It also ignores inactive parameters.
        """
        score = ActiveScore(score, self.cube) if self.cube.conditional else score
        allowed = RulePenalty(self.cube.is_inside if self._is_polytope_enough else self._allows)
        return ScoreSum([score, allowed]) if self.problem.rules else score

    def _allows(self, x: Array) -> list[bool]:
        return [self.problem.allows(self.domain.from_unit(position)) for position in x]

    def _check_polytope(self) -> bool:
        """Return whether the polytope can stand in for the conditions, which are slower to check.

        It cannot where steps seldom meet an equality, for example. `first_new` has the last word.
        """
        is_linear = all(rule.is_linear for rule in self.problem.rules)
        is_log = any(getattr(parameter, "log", False) for parameter in self.domain.values())
        if not (self.cube.polytope and is_linear) or is_log:
            return False
        x = self.cube.snap(self.cube.random(40, np.random.default_rng(0)))
        return all(self._allows(x))

    def _design_at(self, position: Array) -> Params:
        """Round the position, or designs that differ by a rounding error would all be simulated."""
        if self.cube.polytope:
            position = self.cube.snap(position[None])[0]
            # A projection ends just inside. Fewer digits often give the face or vertex itself.
            if self.problem.allows(params := self.domain.from_unit(np.round(position, 8))):
                return params
        return self.domain.from_unit(np.round(position, 11))

    def _from_initial_design(self) -> Params | None:
        begun = len(self.history.finished) - self._repeats + len(self.history.running)
        if begun >= self.design_size:
            return None
        if params := next(filter(self.is_new, self._given), None):
            return params
        if self._initial_design is None:
            self._initial_design = initial_points(self.design_size, self.problem, self.rng)
        return next(filter(self.is_new, map(self.space.from_unit, self._initial_design)), None)

    def _guarded(self) -> Params | None:
        """Return the surrogate's proposal, or None if it cannot be fitted."""
        if not self.has_results:
            return None
        with numerical_guard():
            return self.propose()
        return None


@contextmanager
def numerical_guard() -> Iterator[None]:
    """Run linear algebra on one thread, and turn a numerical failure into a warning."""
    try:
        with one_thread():
            yield
    except (np.linalg.LinAlgError, ArithmeticError) as error:
        _log.warning("The surrogate failed (%s), so one design is drawn at random.", error)
