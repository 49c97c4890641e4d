"""The optimizer `gds`: it samples each axis, checks additivity, negotiates and confirms."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Annotated

import numpy as np
from pydantic import Field

import simcouple as sc
from simcouple.toolkit import Ending, Params
from simcouple_plugins.gds.agents import Negotiation
from simcouple_plugins.gds.axis_sampler import AxisSampler, Sampler
from simcouple_plugins.gds.density_clusters import Clustering
from simcouple_plugins.gds.strategies import Strategy
from simcouple_plugins.gds.surface_fitter import SurfaceFitter
from simcouple_plugins.gds.surface_sum import check_names
from simcouple_plugins.gds.surfaces import Surfaces
from simcouple_plugins.noise.confirmations import MIN_CONFIRMATIONS
from simcouple_plugins.noise.replication_table import Design, ReplicationTable
from simcouple_plugins.unit_cube import UnitCube, confining_polytope

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_log = logging.getLogger("simcouple")

_DEFAULT_REPLICATIONS, _ATTEMPTS = 12, 4
"""The most replications of a sample by default, and the most negotiations for one budget."""
_ADDITIVITY_TOLERANCE = 0.05
"""The error off the axes, as a share of the output's range, above which a warning is logged."""


class Gds(sc.Optimizer):
    """Fits spline surfaces over each parameter and time, on which agents negotiate a trade-off.

    It follows Lange, Weller and Zachmann (2017), GDS: Gradient based Density Spline Surfaces for
    Multiobjective Optimization in Arbitrary Simulations. It varies one parameter at a time from the
    defaults, and so assumes that the parameters' effects add up. Those of conditional parameters
    do not, so it refuses them.
    """

    __key_name__ = "simcouple_plugins.Gds"

    class Options(sc.Optimizer.Options):
        """The options of `gds`."""

        replications: int | None = Field(None, ge=1, le=2000)
        """The replications of each sample under noise. Default: up to 12, by the budget."""
        sampler: Sampler = "gradient"
        """Sample where the spline bends most, in the widest gap, or at random."""
        clustering: Clustering = "dbscan"
        """A sample's value is the centre of its replications' largest cluster. With `none`, it is
        their mean.
        """
        smooth: bool = True
        """Let the spline miss noisy samples by their error. The paper's passes through them."""
        deviation: float = Field(0.005, ge=0)
        """A sample that was predicted to within this share of each output's range counts as a
        rejection.
        """
        rejections: int = Field(3, ge=1)
        """After this many rejections, a parameter is sampled no further."""
        checks: int = Field(3, ge=0)
        """The number of designs off the axes that test whether the effects add up."""
        strategy: Strategy = "compliance"
        """The values that the agents may choose: any (`compliance`), the most certain
        (`reliability`) or the least noisy (`closeness`).
        """
        thresholds: dict[str, float] = {}  # noqa: RUF012
        """Values of the objectives to start negotiating from. Default: the best of each."""
        weights: dict[str, Annotated[float, Field(gt=0)]] = {}  # noqa: RUF012
        """The objectives' weights. Twice the weight concedes half as much. Default: 1."""

    options: Options

    def start(self) -> None:
        options, problem = self.options, self.problem
        for key in ("thresholds", "weights"):
            check_names(getattr(options, key), {o.name: o for o in problem.objectives}, key)
        self._cube = UnitCube(self.space, confining_polytope(problem))
        for name in self._cube.conditional.values():
            raise sc.InputError(
                f"gds assumes that the parameters' effects add up, but {name} has an effect only "
                f'when {self.space[name].when}. Use "auto", or remove that `when`.'
            )
        typical = self.space.typical()
        if self._cube.polytope and not problem.allows(typical):
            typical = self.space.from_unit(self._cube.snap(self._cube.polytope.centre[None])[0])
        self._centre_on(typical if problem.allows(typical) else self.random_point() or typical)
        room = problem.evaluations // (6 * self.space.dimension + options.checks + 2)
        usual = options.replications or min(max(room, 1), _DEFAULT_REPLICATIONS)
        self._replications = usual if problem.stochastic else 1
        self._table, self._ending = ReplicationTable(problem), Ending()
        least = (1 + sum(len(axis.first_values) - 1 for axis in self._axes)) * self._replications
        if problem.evaluations < (needed := least + self._confirmations):
            _log.warning("gds: needs %d evaluations to sample each axis and agree.", needed)
        self._checks: list[Design] = []
        self._begin_negotiating()

    def extend(self, evaluations: int) -> None:
        super().extend(evaluations)
        self._begin_negotiating()

    def tell(self, trial: sc.Trial) -> None:
        self._table.add(trial)
        self._ending.add(trial)

    def ask(self, n: int) -> Iterator[sc.Proposal]:
        for _ in range(n):
            self._table.count_pending(self.history.running.values())
            while not (proposal := self._owed()) and (self._sample() or self._check()):
                pass
            if not (proposal := proposal or self._conclude()):
                return
            yield proposal

    def verdict(self, trials: Sequence[sc.Trial]) -> sc.Verdict | None:
        return sc.Verdict(self._agreed.params) if self._agreed else None

    def pictures(self, problem: sc.Problem, trials: Sequence[sc.Trial]) -> Mapping[str, "Figure"]:
        surfaces = Surfaces.of(problem, trials, self.options.clustering, self.options.smooth)
        return {f"surfaces-{name}": surfaces.plot(name) for name in surfaces.outputs}

    def _centre_on(self, centre: Params) -> None:
        self._centre = centre
        clustering, smooth = self.options.clustering, self.options.smooth
        self._fitter = SurfaceFitter(self.space, centre, clustering, smooth)
        self._axes = [
            AxisSampler(name, self.space, self._fitter, self._ends(axis))
            for axis, name in enumerate(self.space.free)
        ]

    def _ends(self, axis: int) -> tuple[float, float]:
        """Return the positions at which an axis through the centre leaves the polytope or cube."""
        if (polytope := self._cube.polytope) is None:
            return 0, 1
        x, rates = np.array(self.space.to_unit(self._centre)), polytope.matrix[:, axis]
        room = (polytope.bounds - polytope.matrix @ x - 1e-10).clip(0)
        back = (room[rates < 0] / rates[rates < 0]).max(initial=-x[axis])
        forth = (room[rates > 0] / rates[rates > 0]).min(initial=1 - x[axis])
        return float(x[axis] + back), float(x[axis] + forth)

    def _owed(self) -> sc.Proposal | None:
        """Propose a replication that a sample still lacks, if any."""
        if (design := self._table.next_owed(self._replications, self._finish)) is None:
            return None
        return sc.Proposal(design.params, "replicate" if design.attempts else "search")

    def _finish(self, design: Design) -> None:
        """Tell the axes that a sample has all of its replications."""
        for axis in (axis for axis in self._axes if design in axis.taken.values()):
            axis.finish(design, self.options.deviation)

    def _sample(self) -> bool:
        """Begin a sample of another value on some axis. Return whether there was one."""
        if self._agreed:
            return False
        options, centre = self.options, self._table.design(self._centre)
        if centre.failures and not centre.count and (usable := self._table.usable()):
            _log.warning("gds: the centre crashes, so it moves. A parameter's `default` sets it.")
            self._centre_on(usable[0].params)
        for axis in self._axes:
            for value in (self._centre[axis.name], *axis.first_values):
                if value not in axis.taken:
                    return self._take(axis, value)
        if self._room() > self._checks_wanted - len(self._checks):
            for axis in sorted(self._axes, key=lambda axis: len(axis.taken)):
                for value in axis.next_values(options.sampler, self.rng, options.rejections):
                    return self._take(axis, value)
        return False

    def _take(self, axis: AxisSampler, value: object) -> bool:
        params = self.space.complete(self._centre | {axis.name: value})
        design = self._table.design(params) if self.problem.allows(params) else None
        axis.begin(value, design)
        if design:
            self._table.unfinished[design] = None
        return True

    def _check(self) -> bool:
        """Begin a sample off the axes, if one is wanted or no trial has succeeded yet."""
        is_wanted = len(self._checks) < self._checks_wanted and self._room() > 0
        if (is_wanted or not self._table.usable()) and (params := self.random_point()):
            self._checks.append(self._table.design(params))
            self._table.unfinished[self._checks[-1]] = None
            return True
        return False

    @property
    def _checks_wanted(self) -> int:
        return self.options.checks if self.space.dimension > 1 else 0

    @property
    def _confirmations(self) -> int:
        return max(self._replications, MIN_CONFIRMATIONS) if self.problem.stochastic else 1

    def _room(self) -> int:
        """Return how many more samples the budget allows, besides the confirmation."""
        left = self.problem.evaluations - self.history.count - self._confirmations
        return left // self._replications

    def _begin_negotiating(self) -> None:
        self._agreed: Design | None = None
        self._margins: dict[str, float] = {}
        self._attempts = 0

    def _conclude(self) -> sc.Proposal | None:
        """Negotiate a design and propose its trials. If it is infeasible, negotiate again."""
        while True:
            if self._agreed and (proposal := self._confirmation(self._agreed)):
                return proposal
            if self.history.running or self._attempts >= _ATTEMPTS or self._is_settled():
                return None
            designs = self._table.usable()
            surfaces = Surfaces.through(self.problem, self._centre, self._fitter, designs)
            if surfaces is None:
                return None
            if not self._attempts:
                _warn_unless_additive(surfaces, self._fitter, self._checks)
                _log.info("gds: the agents negotiate on %d samples.", len(designs))
            negotiation = Negotiation(surfaces, self.options.strategy, self._margins)
            agreement = negotiation.agree(self.options.thresholds, self.options.weights)
            self._agreed, self._attempts = self._table.design(agreement.params), self._attempts + 1

    def _confirmation(self, design: Design) -> sc.Proposal | None:
        if not self.problem.stochastic:
            return sc.Proposal(design.params) if self.is_new(design.params) else None
        tail = self._ending.tail(self.history.running.values())
        done = sum(trial.params == design.params for trial in tail)
        return sc.Proposal(design.params, "confirm") if done < self._confirmations else None

    def _is_settled(self) -> bool:
        """Return whether the agreed design is final. If not, widen the margins that it broke."""
        if self._agreed is None:
            return False
        if not self._agreed.trials or self._agreed.candidate.feasible or self._room() < 0:
            return True
        for limit in self.problem.limits:
            value, (low, high) = self._agreed.candidate.outputs[limit.name], limit.bounds
            excess = max(value - high, low - value, 0)
            self._margins[limit.name] = self._margins.get(limit.name, 0.0) + 1.2 * excess
        return False


def _warn_unless_additive(surfaces: Surfaces, fitter: SurfaceFitter, checks: list[Design]) -> None:
    """Warn of each output that the surfaces predict badly at the designs off the axes."""
    covered = [design for design in checks if design.trials and surfaces.covers(design.params)]
    limits = (limit.name for limit in surfaces.problem.limits)
    for name in dict.fromkeys([*surfaces.goals, *limits]):
        misses = [0.0]
        for design in covered:
            knot = fitter.knot(design, name, surfaces.times(name)[-1:])
            centre, variance, size = (column[0] for column in knot)
            miss = abs(centre - surfaces.value(name, design.params))
            is_real = miss > 3 * np.hypot(surfaces.error(name), np.sqrt(variance / size))
            misses.append(is_real * miss / surfaces.span(name))
        if max(misses) > _ADDITIVITY_TOLERANCE:
            _log.warning(
                "gds: off the axes, the surfaces miss %s by %.0f%% of its range. The parameters' "
                'effects do not add up, so the trade-off may be poor; "auto" does not assume that.',
                *(name, 100 * max(misses)),
            )
