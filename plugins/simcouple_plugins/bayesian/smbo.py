"""The optimizer `smbo`: surrogate-model-based optimization, built from replaceable parts."""

import logging
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

import simcouple as sc
from simcouple.toolkit import Array, Params, as_spec, build_plugin, suggest, under_key
from simcouple_plugins.acquisition.maximizers import attach_searcher
from simcouple_plugins.bayesian.base import BayesianOptimizer, numerical_guard
from simcouple_plugins.bayesian.batch_proposals import BatchProposer
from simcouple_plugins.bayesian.initial_design import initial_size
from simcouple_plugins.bayesian.presets import PRESETS
from simcouple_plugins.bayesian.surrogate_set import SurrogateSet
from simcouple_plugins.bayesian.training_data import DataCollector, TrainingData
from simcouple_plugins.heuristics.evolutionary_algorithm import Evolution
from simcouple_plugins.noise.ranking_and_selection import final_verdict
from simcouple_plugins.noise.replication_table import ReplicationTable
from simcouple_plugins.nondominated_sorting import require_one_objective
from simcouple_plugins.samplers.latin_hypercube import maximin_hypercube
from simcouple_plugins.samplers.support_points import spread_inside
from simcouple_plugins.wrapper import Wrapper

_log = logging.getLogger("simcouple")

_Several = Annotated[list[Any], BeforeValidator(lambda v: v if isinstance(v, list) else [v])]


class SmboSearch(BayesianOptimizer):
    """The search of `smbo`, without the replication strategy that `Smbo` may put around it."""

    __key_name__ = "simcouple_plugins.Composition"

    class Options(sc.Optimizer.Options):
        """The options of `smbo`."""

        __key_name__ = "simcouple_plugins.Composition.Options"

        preset: str | None = None
        """A method from the literature, which sets the options that are not given. From Rehbach et
        al.: ea-single, krig-bp, krig-ei, bp+ei, ea-parallel, bp+ei+random, bp+ei+lhs, smbo+ea-sync,
        smbo+ea-sync+sf, smbo+ea-async, smbo+ea-async+sf, ipi, q-ei or q-ei-bounded. From Moosbauer,
        for noise: sko, spo-ocba, spo+ or smac.
        """
        surrogate: Any = "kriging"
        """The surrogate: kriging, additive or forest."""
        infill: _Several = ["bp", "ei"]  # noqa: RUF012
        """The acquisition function, or a list of them: bp, ei, lcb, uncertainty, ipi, q-ei, aei or
        eqi.
        """
        search: Any = "gradient"
        """The search for the acquisition function's maximum: gradient, focus or ea."""
        fill: Literal["ea", "random", "lhs", "infill"] = "ea"
        """What proposes the rest of a batch. With `infill`, the criteria take turns."""
        ea: dict[str, Any] = {}  # noqa: RUF012
        """The options of the evolutionary algorithm that fills a batch."""
        space_filling: bool = False
        """In a batch of more than 3, place one design as far from all others as possible."""
        model_share: float = Field(0.0, ge=0, le=1)
        """The smallest share of a batch that the surrogate proposes."""
        screen: int = Field(1, ge=1, le=1000)
        """The number of children that are bred for each design. The surrogate picks one."""
        overlap: Literal["never", "always", "later"] = "never"
        """Fit the surrogate while simulations run, and let `fill` propose until it is ready. With
        `later`, this begins after a third of the budget.
        """
        warp: bool = True
        """Let Kriging fit a logarithm or the square of the loss, where that fits better."""
        initial: Annotated[int, Field(ge=1, le=100_000)] | Literal["batch"] | None = None
        """The size of the initial Latin hypercube. Default: from the dimension and budget."""
        most_points: int = Field(300, ge=10)
        """With more trials than this, the surrogate sees the best and a sample of the others."""
        replication: Any = None
        """The replication strategy for a noisy simulator: fixed, ocba, inc or inc+."""
        aggregate: Literal["weighted", "mean", "none"] = "weighted"
        """How replications enter the surrogate: as a mean that counts more with more replications
        (`weighted`), as a plain mean (`mean`), or one by one (`none`).
        """
        unbounded: bool = False
        """Let the surrogate propose beyond the bounds. Only a test function allows this."""

        @model_validator(mode="before")
        @classmethod
        def _apply_preset(cls, table: Any) -> Any:
            name = table.get("preset") if isinstance(table, Mapping) else None
            if isinstance(name, str) and name.lower() not in PRESETS:
                raise sc.InputError(f"is unknown. {suggest(name, PRESETS)}", "preset")
            return PRESETS[name.lower()] | table if isinstance(name, str) else table

    options: Options

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        chosen = self.options
        with under_key("surrogate"):
            self._surrogate = build_plugin(sc.Surrogate, chosen.surrogate)
        with under_key("infill"):
            self._infills = [build_plugin(sc.Infill, spec) for spec in chosen.infill]
            if not self._infills and (chosen.fill == "infill" or chosen.screen > 1):
                raise sc.InputError("is empty, but fill or screen needs a criterion.")
        with under_key("search"):
            self._searcher = build_plugin(sc.Searcher, chosen.search)
        with under_key("ea"):
            self._evolution = Evolution(**chosen.ea)
        self.leaves_bounds = chosen.unbounded

    def start(self) -> None:
        options, problem = self.options, self.problem
        require_one_objective(problem)
        if options.unbounded and not problem.unbounded:
            _log.warning("Only a test function may be run beyond its bounds, so they are kept.")
        initial = problem.batch if options.initial == "batch" else options.initial
        domain = problem.outer if options.unbounded else self.space
        self.begin(domain, initial or initial_size(problem))
        self._proposer, self._background = self._new_proposer(), self._new_proposer()
        self._evolution.attach(problem, self.history, self.rng)
        self._evolution.skip_initial_design()
        share = 1 if options.fill == "infill" else options.model_share
        self._slots = max(len(self._infills), round(share * problem.batch)) if self._infills else 0
        self._turn = -1
        self._hypercube: Iterator[Array] = iter(())
        self._fitting: Future[list[Array]] | None = None
        self._ready: deque[Array] = deque()
        self._fitted_at = 0

    def ask(self, n: int) -> Iterator[Params]:
        yield from super().ask(n)
        self._start_background_fit()

    def tell(self, trial: sc.Trial) -> None:
        super().tell(trial)
        self._evolution.tell(trial)

    def propose(self) -> Params | None:
        size = max(self.problem.batch, self._slots)
        self._turn = slot = (self._turn + 1) % size
        if self._overlaps:
            params = self._from_background()
        else:
            params = self._from_surrogate(slot) if slot < self._slots else None
        if self.options.space_filling and slot == size - 1 > 2:
            params = params or self.first_new(self.unvisited())
        return params or self._filler(size - self._slots)

    def effective_best(self, trials: Sequence[sc.Trial]) -> Params | None:
        """Return the feasible design with the lowest predicted mean plus standard deviation.

        It fits surrogates of its own, so that the state of the search does not change.
        """
        good = [trial for trial in trials if trial.is_comparable]
        if len(good) < 2 or not self.cube.dimension:
            return None
        collector, rng = DataCollector(self.problem, self.domain), np.random.default_rng(0)
        for trial in good:
            collector.add(trial)
        data, warp = collector.data(), self.options.warp
        surrogates = SurrogateSet(self._surrogate, self.domain, rng, is_noisy=True, warp=warp)
        with numerical_guard():
            surrogates.fit(self._prepare(data))
            cautious = np.add(*surrogates.loss.predict(data.x))
            return good[int(replace(surrogates.smoothed(data), y=cautious).ranked()[0])].params
        return None

    @property
    def _overlaps(self) -> bool:
        """Whether the surrogate is now fitted in the background."""
        is_late = self.collector.count >= self.problem.evaluations / 3
        return bool(self._slots) and self.options.overlap in ("always", "later" * is_late)

    def _new_proposer(self) -> BatchProposer:
        is_noisy, [rng] = self.problem.stochastic, self.rng.spawn(1)
        surrogates = SurrogateSet(self._surrogate, self.domain, rng, is_noisy, self.options.warp)
        searcher = attach_searcher(self._searcher, self.domain, self.cube, rng)
        return BatchProposer(
            self.cube, surrogates, self._infills, searcher, self.within_rules, self._prepare
        )

    def _prepare(self, data: TrainingData) -> TrainingData:
        if self.options.aggregate != "none":
            data = data.aggregated(weighted=self.options.aggregate == "weighted")
        return data.at_most(self.options.most_points)

    def _from_surrogate(self, slot: int) -> Params | None:
        self._proposer.learn(self.collector.data())
        return self.first_new(self._proposer.candidates(self.running(), slot, self._slots))

    def _start_background_fit(self) -> None:
        """Start a thread that prepares the next batch from the trials so far."""

        def propose_batch(data: TrainingData, running: Array) -> list[Array]:
            with numerical_guard():
                return self._background.round(data, running, self._slots)
            return []

        is_busy = self._fitting or self._ready
        has_news = self.has_results and self.collector.count > self._fitted_at
        if self._overlaps and has_news and not is_busy:
            self._fitted_at, thread = self.collector.count, ThreadPoolExecutor(1)
            self._fitting = thread.submit(propose_batch, self.collector.data(), self.running())
            thread.shutdown(wait=False)

    def _from_background(self) -> Params | None:
        """Return the next design that the background thread has prepared, if any."""
        # In sync mode, wait: the surrogate then lags by one batch, and the study is repeatable.
        if self._fitting and (self.problem.repeatable or self._fitting.done()):
            self._ready += self._fitting.result()
            self._fitting = None
        return self.first_new(self._ready.popleft()) if self._ready else None

    def _filler(self, count: int) -> Params | None:
        """Return one of the `count` designs that fill a batch, or None for a random one."""
        if self.options.fill == "random":
            return None
        if self.options.fill == "lhs":
            if (position := next(self._hypercube, None)) is None:
                points = maximin_hypercube(max(1, count), self.cube.dimension, self.rng, 100)
                self._hypercube = spread_inside(points, self.problem, self.rng)
                position = next(self._hypercube)
            return params if self.is_new(params := self.space.from_unit(position)) else None
        children = list(self._evolution.ask(self.options.screen))
        if len(children) < 2:
            return next(iter(children), None)
        self._proposer.learn(self.collector.data())
        positions = np.array([self.domain.to_unit(child) for child in children])
        return children[self._proposer.ranked(positions, self.running())[0]]


class Smbo(Wrapper):
    """Bayesian optimization in which an evolutionary algorithm fills the rest of each batch.

    The surrogate proposes one design for each acquisition function. Each part is a plugin, given as
    a name or as a table of name and options.
    """

    __key_name__ = "simcouple_plugins.Smbo"

    Options = SmboSearch.Options
    options: SmboSearch.Options
    warm_start = True

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.inner = self._search = SmboSearch(**options)
        self.leaves_bounds = self.inner.leaves_bounds
        if spec := self.options.replication:
            table = as_spec(spec)
            with under_key("replication"):
                self.inner = build_plugin(sc.Optimizer, table | {"optimizer": self._search})

    def verdict(self, trials: Sequence[sc.Trial]) -> sc.Verdict | None:
        if self.options.replication:
            return self.inner.verdict(trials)
        table, best = ReplicationTable(self.problem, trials), self._search.effective_best(trials)
        return final_verdict(table, table.design(best), 0.0, None) if best else None
