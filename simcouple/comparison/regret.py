"""The true value of a study's answer, and its regret and distance to the optimum."""

import hashlib
import json
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from statistics import fmean
from typing import Any

from simcouple.comparison.comparison_file import ProblemEntry
from simcouple.comparison.jobs import Answer
from simcouple.config.resolved_study import ResolvedStudy
from simcouple.evaluation.replay.replay import Replay
from simcouple.evaluation.replay.stored_runs import StoredRuns
from simcouple.execution.model.importer import load_object
from simcouple.interfaces.outcome import Outcome
from simcouple.problem.objectives import Objective
from simcouple.problem.parameters import Choice
from simcouple.problem.problem import Problem
from simcouple.problem.space import Params
from simcouple.storage.key_migration import needs_rekeying, rekey
from simcouple.storage.store import Store
from simcouple.study.offline import require_results
from simcouple.util.errors import InputError, describe_exception, under_key

Truth = Callable[[Params], Mapping[str, float] | None]


@dataclass(frozen=True)
class StudyScore:
    """The score of one study in a comparison.

    `value` is the objective's value as the scorer finds it, and `reported` as the study saw it.
    Without a feasible answer, the values are None and the loss is infinite. `regret` and `distance`
    are None if the optimum is unknown. `progress` pairs counts of evaluations with the loss of the
    design that had the best trial by then.
    """

    seed: int
    params: Params | None
    value: float | None
    reported: float | None
    loss: float
    regret: float | None
    distance: float | None
    evaluations: int
    failed: int
    approximated: int
    progress: list[tuple[int, float]] = field(repr=False)


class Scorer:
    """Scores the answers to one problem, against the best available knowledge of it.

    `basis` says in words what the scores rest on, such as the true value or fresh runs. `subject`
    is a digest of the model and the problem. `grace` is the grace period of the problem's runs.
    """

    def __init__(self, resolved: ResolvedStudy, entry: ProblemEntry, folder: Path) -> None:
        self._problem = problem = resolved.plan.problem
        described = json.dumps([resolved.profile.fingerprint, problem.describe()])
        self.subject = hashlib.sha256(described.encode()).hexdigest()[:16]
        self.grace = resolved.plan.settings.grace
        self._truth: Truth | None = None
        self.basis = "fresh runs" if problem.stochastic else "the reported value"
        self._best: list[Params] = []
        self._lowest: float | None = None
        self._highest: float | None = None
        if resolved.plan.settings.offline:
            self._use_stored_runs(resolved)
        elif resolved.model:
            self._use_simulator(resolved)
        if entry.truth:
            self._use_function(entry.truth, folder)
        given = entry.optimum
        if given.params:
            with under_key("optimum.params"):
                self._best = [_placed(given.params, problem)]
            if given.value is None and self._truth:
                self._lowest = self._loss(self._truth(self._best[0]))
        if given.value is not None:
            self._lowest = self.objective.loss(given.value)
        if given.worst is not None:
            self._highest = self.objective.loss(given.worst)

    @property
    def objective(self) -> Objective:
        return next(iter(self._problem.objectives), Objective("value", "minimize"))

    @property
    def needs_fresh_runs(self) -> bool:
        return self._problem.stochastic and self._truth is None

    @property
    def span(self) -> float | None:
        """The difference between the worst and the best loss, if both are known and differ."""
        if self._lowest is None or self._highest is None:
            return None
        return abs(self._highest - self._lowest) or None

    def score(self, seed: int, answer: Answer) -> StudyScore:
        params, outputs = answer.params, answer.confirmed
        if params is not None and outputs is None:
            outputs = self._true(params, answer.outputs)
        loss = self._loss(outputs)
        value = self._value(outputs) if loss < math.inf else None
        regret = None if self._lowest is None else loss - self._lowest
        distances = [math.inf if params is None else self._distance(params, p) for p in self._best]
        distance = min(distances, default=None)
        counts = (answer.evaluations, answer.failed, answer.approximated)
        progress = [(count, self._loss(self._true(at, seen))) for count, at, seen in answer.records]
        reported = self._value(answer.outputs)
        return StudyScore(seed, params, value, reported, loss, regret, distance, *counts, progress)

    def _true(self, params: Params, seen: dict[str, float]) -> dict[str, float]:
        """Return the true outputs of a design if they are known, and otherwise those `seen`."""
        return dict((self._truth and self._truth(params)) or seen)

    def _value(self, outputs: Mapping[str, float] | None) -> float | None:
        return outputs.get(self.objective.name, next(iter(outputs.values()))) if outputs else None

    def _loss(self, outputs: Mapping[str, float] | None) -> float:
        if not outputs or (value := self._value(outputs)) is None:
            return math.inf
        limits = (limit for limit in self._problem.limits if limit.name in outputs)
        is_feasible = not any(limit.violation(outputs[limit.name]) for limit in limits)
        return self.objective.loss(value) if is_feasible else math.inf

    def _distance(self, one: Params, other: Params) -> float:
        """Return two designs' mean difference over the parameters, as a share of their ranges."""
        gaps = [
            one[name] != other[name]
            if isinstance(parameter, Choice)
            else abs(parameter.to_unit(one[name]) - parameter.to_unit(other[name]))
            for name, parameter in self._problem.space.free.items()
        ]
        return fmean(gaps or [0])

    def _use_stored_runs(self, resolved: ResolvedStudy) -> None:
        """Take the true values and the optimum from the means of the stored runs."""
        settings, problem = resolved.plan.settings, self._problem
        profile = resolved.profile
        with Store(settings.store, write=False) as store:
            is_outdated = needs_rekeying(store, profile.former_fingerprint, profile.fingerprint)
        if is_outdated:
            with Store(settings.store, write=True) as store:
                rekey(store, profile.former_fingerprint, profile.fingerprint)
        with Store(settings.store, write=False) as store:
            require_results(store, resolved)
            if count := store.cache.withdrawals():  # A withdrawn run makes older answers outdated.
                self.subject += f" {count}"
            scan = Replay(store, resolved.profile.fingerprint, problem, settings.on_miss, ()).scan
        self.basis = "the stored means"
        self._truth = lambda params: _mean_at(scan, params, settings.on_miss)
        inside = (i for i, point in enumerate(scan.points) if _is_inside(point, problem))
        losses = {i: loss for i in inside if (loss := self._loss(scan.means(i))) < math.inf}
        if losses:
            self._lowest, self._highest = min(losses.values()), max(losses.values())
            self._best = [scan.points[i] for i, loss in losses.items() if loss == self._lowest][:99]

    def _use_simulator(self, resolved: ResolvedStudy) -> None:
        """Take the true values and the optimum from the simulator, as far as it knows them."""
        assert resolved.model
        simulator, problem, own = resolved.model.simulator, self._problem, resolved.profile.tables
        if simulator.true_outputs(problem.space.typical()) is not None:
            self._truth, self.basis = simulator.true_outputs, "the true value"
        # The known optimum holds only for the simulator's own objective, and only if it is allowed.
        if problem.describe()["objectives"] == own["objectives"]:
            known = [(p, self._loss(o)) for p, o in simulator.optimum() if _is_inside(p, problem)]
            self._best = [params for params, loss in known if loss < math.inf]
            self._lowest = min(loss for _, loss in known) if self._best else None

    def _use_function(self, reference: str, folder: Path) -> None:
        """Take the true values from the user's function. The optimum is then unknown."""

        def truth(params: Params) -> dict[str, float]:
            try:
                returned = function(**params)
            except Exception as error:
                cause = describe_exception(error)
                raise InputError(f"fails at {params}: {cause}", "truth") from None
            is_named = isinstance(returned, Mapping)
            outcome = Outcome.of(returned if is_named else {self.objective.name: returned})
            if outcome.status != "ok":
                raise InputError(f"at {params}, {outcome.failure}", "truth")
            return outcome.outputs

        with under_key("truth"):
            function = load_object(reference, folder)
        truth(self._problem.space.typical())
        self._truth, self.basis = truth, "the true value"
        self._best, self._lowest, self._highest = [], None, None


def _mean_at(scan: StoredRuns, params: Params, on_miss: str) -> dict[str, float]:
    index, distance = scan.surface.nearest(params)
    is_between = distance and on_miss == "interpolate"
    return scan.interpolated(params).outputs if is_between else scan.means(index)


def _is_inside(params: Params, problem: Problem) -> bool:
    """Return whether a design is allowed and within the bounds, though perhaps between steps."""
    try:
        return problem.allows(_placed(params, problem))
    except InputError:
        return False


def _placed(params: Mapping[str, Any], problem: Problem) -> Params:
    """Return the design checked against the space, but keep values that lie between steps."""
    space = problem.space
    between = {
        name: value
        for name, value in params.items()
        if name in space.free
        and not isinstance(space[name], Choice)
        and isinstance(value, int | float)
        and space[name].from_unit(0) <= value <= space[name].from_unit(1)  # type: ignore[operator]
    }
    return space.coerce({n: v for n, v in params.items() if n not in between}) | between
