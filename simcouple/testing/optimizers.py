"""The contract tests for an optimizer."""

import math
import random
from concurrent.futures import Future
from pathlib import Path
from typing import Any

from simcouple.api import optimize
from simcouple.interfaces.executor import Executor, Job
from simcouple.interfaces.outcome import Outcome
from simcouple.interfaces.trial import Trial, point_key
from simcouple.problem.parameters import Choice, Integer, Real
from simcouple.study.ask_tell import Study

_MIXED = {
    "x": Real(-1, 1),
    "rate": Real(1e-3, 10, log=True),
    "gap": Real(0, 1, step=0.25),
    "count": Integer(1, 3),
    "kind": Choice(["a", "b"]),
    "fixed": 7,
}


def _bowl(x: float, rate: float, gap: float, count: int, kind: str, fixed: int) -> float:
    if gap == 0.5 and kind == "b":
        return math.nan  # A region that fails.
    return (x - 0.3) ** 2 + abs(rate - 0.1) + gap + count + (kind == "b")


def _noisy_bowl(seed: int, **params: Any) -> float:
    return _bowl(**params) + random.Random(seed).gauss(0, 0.1)


class _Bowls(Executor):
    """An executor that computes the test function in this process.

    It raises `KeyboardInterrupt` after this many `jobs`, as if the user had pressed Ctrl-C.
    """

    def __init__(self, jobs: float = math.inf) -> None:
        super().__init__()
        self._jobs = jobs

    def submit(self, job: Job) -> Future[Outcome]:
        self._jobs -= 1
        if self._jobs < 0:
            raise KeyboardInterrupt
        params: dict[str, Any] = dict(job.params)
        value = _bowl(**params) if job.seed is None else _noisy_bowl(job.seed, **params)
        future: Future[Outcome] = Future()
        future.set_result(Outcome.of(value))
        return future


class OptimizerContract:
    """Tests of what a study relies on in any optimizer. Subclass it and set `optimizer`."""

    optimizer: object
    stops_by_itself = False
    """Whether it has a stopping rule, and so need not use up the budget or the space."""

    def test_gives_all_it_is_asked_for_while_others_are_running(self) -> None:
        study = Study(_MIXED, optimizer=self.optimizer, evaluations=12)
        assert [len(study.ask(n)) for n in (5, 1, 4, 5, 5)] == [5, 1, 4, 2, 0]

    def test_takes_results_in_any_order_and_never_repeats_a_point(self) -> None:
        study = Study(_MIXED, optimizer=self.optimizer, evaluations=40)
        _drive(study, failures=0.3)
        assert len({point_key(trial.params) for trial in study.trials}) == len(study.trials)
        assert len(study.trials) >= (10 if self.stops_by_itself else 30)
        assert study._driver.dropped == 0, "it proposed designs that were finished or running"

    def test_goes_on_after_nothing_but_failures(self) -> None:
        study = Study(_MIXED, optimizer=self.optimizer, evaluations=30)
        _drive(study, failures=1.0)
        assert len(study.trials) == 30

    def test_uses_up_a_small_constrained_space(self) -> None:
        space = {"a": Integer(1, 4), "b": Integer(1, 4), "c": Choice(["p", "q"])}
        study = Study(space, optimizer=self.optimizer, constraints={"order": "a < b"})
        _drive(study, failures=0.1)
        if not (self.stops_by_itself and study.result.stop_reason == "optimizer finished"):
            assert (len(study.trials), study.result.stop_reason) == (12, "space exhausted")

    def test_repeats_from_its_seed(self) -> None:
        studies = [Study(_MIXED, optimizer=self.optimizer, evaluations=30, seed=3) for _ in "ab"]
        for study in studies:
            _drive(study, failures=0.1)
        assert _history(studies[0].trials) == _history(studies[1].trials)

    def test_resumed_sync_study_equals_an_uninterrupted_one(self, tmp_path: Path) -> None:
        for function in (_bowl, _noisy_bowl):
            how: dict[str, Any] = {"optimizer": self.optimizer, "evaluations": 22, "seed": 5}
            how |= {"mode": "sync", "batch": 3, "give_up_after": 22}
            whole = optimize(function, _MIXED, workers=1, executor=_Bowls(), **how)
            how["store"] = tmp_path / f"{function.__name__}.db"
            for _ in range(2):
                try:
                    optimize(function, _MIXED, workers=2, executor=_Bowls(jobs=7), **how)
                except KeyboardInterrupt:
                    continue
                raise AssertionError("the study ended before it could be interrupted")
            resumed = optimize(function, _MIXED, workers=3, executor=_Bowls(), **how)
            assert 0 < resumed.simulated < 22
            assert _history(resumed.trials) == _history(whole.trials)


def _drive(study: Study, failures: float) -> None:
    """Keep up to four trials running, and end them in a shuffled order."""
    rng = random.Random(0)
    running: list[Trial] = []
    while running := running + study.ask(4 - len(running)):
        trial = running.pop(rng.randrange(len(running)))
        loss = sum(value**2 for value in trial.params.values() if not isinstance(value, str))
        study.tell(trial, None if rng.random() < failures else loss)


def _history(trials: list[Trial]) -> list[object]:
    return [(trial.params, trial.seed, trial.status, trial.outputs) for trial in trials]
