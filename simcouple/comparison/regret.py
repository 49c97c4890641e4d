"""The true value of a study's answer, and its regret and distance to the optimum."""

import hashlib
import json
import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from statistics import fmean
from typing import Any

from simcouple.comparison.comparison_file import ProblemEntry
from simcouple.comparison.jobs import Answer
from simcouple.config.resolved_study import ResolvedStudy
from simcouple.evaluation.default_design import default_design
from simcouple.evaluation.replay.replay import Replay
from simcouple.evaluation.replay.stored_runs import StoredRuns
from simcouple.evaluation.stored_designs import RunMatcher
from simcouple.execution.model.importer import load_object
from simcouple.interfaces.outcome import Outcome
from simcouple.interfaces.trial import point_key
from simcouple.interfaces.trial_outcome import join_cases, with_formulas
from simcouple.problem.cases import NO_CASE, split_name
from simcouple.problem.objectives import Objective
from simcouple.problem.parameters import Choice, Ordered
from simcouple.problem.problem import Problem
from simcouple.problem.space import Params, is_close
from simcouple.storage.key_migration import needs_rekeying, rekey
from simcouple.storage.store import Store
from simcouple.study.offline import require_results
from simcouple.util.errors import InputError, describe_exception, under_key

Truth = Callable[[Params], Mapping[str, float] | None]
"""Gives a design's true outputs: None if they are unknown, and none if its trial would fail."""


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
        params = params and self._problem.space.nest(params)
        return StudyScore(seed, params, value, reported, loss, regret, distance, *counts, progress)

    def _true(self, params: Params, seen: dict[str, float]) -> dict[str, float]:
        """Return the true outputs of a design if they are known, and otherwise those `seen`."""
        known = self._truth(params) if self._truth else None
        return dict(seen if known is None else known)

    def _computed_goals(self, simulated: Collection[str]) -> list[str]:
        """Return the objectives and limits that are formulas, given the outputs of a run."""
        problem = self._problem
        formulas = set(problem.derived.names([])) - _in_all_cases(problem, simulated)
        return [goal for goal in problem.goals if goal in formulas or goal in problem.formulas]

    def _trial_outputs(self, params: Params, runs: Mapping[str, Outcome]) -> dict[str, float]:
        """Return the outputs that follow from a design's run in each case."""
        joined = join_cases(runs)
        simulated = {name for run in runs.values() for name in run.outputs}
        if not (computed := self._computed_goals(simulated)):
            return joined.outputs
        if self._problem.stochastic:
            raise InputError(
                f"{computed[0]!r} is a formula of noisy outputs, and its mean does not follow from "
                "their means. Compare on the live simulator without `truth`, so that fresh runs "
                "give the scores, or let the simulator compute it."
            )
        return with_formulas(joined, params, self._problem).outputs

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
            if isinstance(parameter, Choice) and not isinstance(parameter, Ordered)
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
            matcher = RunMatcher(problem, profile.defaults)
            scans = Replay(store, profile.fingerprint, problem, matcher, settings.on_miss).scans

        def truth(params: Params) -> dict[str, float]:
            runs = {
                c: _mean_at(scan, params, settings.on_miss, problem) for c, scan in scans.items()
            }
            return self._trial_outputs(params, runs)

        self._truth, self.basis = truth, "the stored means"
        # The optimum is the best of the designs that are stored in every case.
        places = {c: {point_key(p): i for i, p in enumerate(s.points)} for c, s in scans.items()}
        scored = []
        for point in next(iter(scans.values())).points:
            key = point_key(point)
            if all(key in own for own in places.values()) and _is_inside(point, problem):
                runs = {c: _stored_mean(scan, places[c][key], problem) for c, scan in scans.items()}
                if (loss := self._loss(self._trial_outputs(point, runs))) < math.inf:
                    scored.append((loss, point))
        if losses := [loss for loss, _ in scored]:
            self._lowest, self._highest = min(losses), max(losses)
            self._best = [point for loss, point in scored if loss == self._lowest][:99]

    def _use_simulator(self, resolved: ResolvedStudy) -> None:
        """Take the true values and the optimum from the simulator, as far as it knows them.

        It knows means and no series, from which a formula's value does not follow.
        """
        assert resolved.model
        simulator, problem, own = resolved.model.simulator, self._problem, resolved.profile.tables

        def truth(params: Params) -> dict[str, float] | None:
            cases = problem.cases or [NO_CASE]
            means = {case: simulator.true_outputs(problem.inputs(params, case)) for case in cases}
            runs = {case: Outcome("ok", dict(mean)) for case, mean in means.items() if mean}
            return join_cases(runs).outputs if len(runs) == len(means) else None

        typical = truth(problem.space.typical())
        simulated = [split_name(name, problem.cases)[0] for name in typical or ()]
        if self._computed_goals([*simulated, *(resolved.profile.outputs or ())]):
            return
        if typical is not None:
            self._truth, self.basis = truth, "the true value"
        # The known optimum holds only for the simulator's own objective, and only if it is allowed.
        if problem.describe()["objectives"] == own["objectives"] and not problem.cases:
            optima = ((p, o) for p, o in simulator.optimum() if _is_inside(p, problem))
            known = [(_placed(params, problem), self._loss(outputs)) for params, outputs in optima]
            self._best = [params for params, loss in known if loss < math.inf]
            self._lowest = min(loss for _, loss in known) if self._best else None

    def _use_function(self, reference: str, folder: Path) -> None:
        """Take the true values from the user's function. The optimum is then unknown.

        The function is called like the simulator, once for each case.
        """
        problem = self._problem
        lone = split_name(self.objective.name, problem.cases)[0]

        def run(params: Params, case: str) -> Outcome:
            try:
                returned = function(**params)
            except Exception as error:
                cause = describe_exception(error)
                raise InputError(f"fails at {params}: {cause}", "truth") from None
            is_named = isinstance(returned, Mapping)
            outcome = Outcome.of(returned if is_named else {lone: returned})
            if outcome.status != "ok":
                raise InputError(f"at {params}, {outcome.failure}", "truth")
            needs_all = problem.cases or self._computed_goals(outcome.outputs)
            if needs_all and (lack := problem.run_lacks(case, outcome.outputs)):
                raise InputError(f"at {params}, {lack}", "truth")
            return outcome

        def truth(params: Params) -> dict[str, float]:
            runs = {c: run(problem.inputs(params, c), c) for c in problem.cases or [NO_CASE]}
            with under_key("truth"):
                return self._trial_outputs(params, runs)

        with under_key("truth"):
            function = load_object(reference, folder)
        truth(default_design(problem))
        self._truth, self.basis = truth, "the true value"
        self._best, self._lowest, self._highest = [], None, None


def _in_all_cases(problem: Problem, outputs: Collection[str]) -> set[str]:
    return {f"{n}.{case}" if case else n for n in outputs for case in problem.cases or [NO_CASE]}


def _mean_at(scan: StoredRuns, params: Params, on_miss: str, problem: Problem) -> Outcome:
    """Return the mean outcome at a design, found in the way that a replay finds its outcome."""
    index, distance = scan.surface.nearest(params)
    nearest = _stored_mean(scan, index, problem)
    is_between = distance and on_miss == "interpolate" and not nearest.series
    return scan.interpolated(params) if is_between else nearest


def _stored_mean(scan: StoredRuns, index: int, problem: Problem) -> Outcome:
    """Without noise there is one run, and a formula may need its series."""
    if problem.derived and not problem.stochastic:
        return scan.runs[index][0].outcome
    return Outcome("ok", scan.means(index))


def _is_inside(params: Params, problem: Problem) -> bool:
    """Return whether a design is allowed and within the bounds, though perhaps between steps."""
    try:
        placed, stated = _placed(params, problem), problem.space.flatten(params)
    except InputError:
        return False
    return problem.allows(placed) and all(is_close(placed[n], v) for n, v in stated.items())


def _placed(params: Mapping[str, Any], problem: Problem) -> Params:
    """Return the design checked against the space, but keep values that lie between steps."""
    space, params = problem.space, problem.space.flatten(params)
    between = {
        name: value
        for name, value in params.items()
        if name in space.free
        and not isinstance(space[name], Choice)
        and isinstance(value, int | float)
        and space[name].from_unit(0) <= value <= space[name].from_unit(1)  # type: ignore[operator]
    }
    rest = {name: value for name, value in params.items() if name not in between}
    # A conditional parameter may be active only with the values between the steps.
    active = {
        name: space[name].coerce(rest[name])
        for name in rest
        if name in space.free and space[name].when
    }
    return space.complete(space.coerce(rest) | active | between)
