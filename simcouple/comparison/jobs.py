"""A comparison's unit of work: every optimizer's study on one problem and one seed.

These studies share one store, and therefore one cache.
"""

import hashlib
import json
import re
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from simcouple.comparison.comparison_file import ComparisonFile, plan_variant
from simcouple.config.plan import Plan
from simcouple.config.resolved_study import ResolvedStudy
from simcouple.execution.worker_pool import LocalExecutor
from simcouple.interfaces.optimizer import Optimizer
from simcouple.interfaces.simulator import Run, Simulator
from simcouple.interfaces.trial import Proposal
from simcouple.problem.space import Params
from simcouple.storage.store import Store
from simcouple.study.results.ranking import records
from simcouple.study.results.result import Result
from simcouple.study.run_study import check_result, run_study

_CONFIRMATION_SEED_OFFSET = 2**32
"""Added to a job's seed for the confirmation, whose runs must not share seeds with the search."""


@dataclass(frozen=True)
class Answer:
    """The best design that one study reports, and what the study cost.

    `confirmed` has the mean outputs of further runs of that design, on fresh seeds. `records` has
    the count of evaluations, the design and the outputs of each trial that was the best so far.
    """

    params: Params | None
    outputs: dict[str, float]
    confirmed: dict[str, float] | None
    evaluations: int
    failed: int
    approximated: int
    simulated: int
    records: list[tuple[int, Params, dict[str, float]]]


def store_of(file: ComparisonFile, problem: str, seed: int) -> Path:
    """Return the path of the store for one problem and seed."""
    assert file.settings.store
    name = re.sub(r"[^\w-]", "_", problem)[:80]
    if name != problem:
        name += f"-{hashlib.sha256(problem.encode()).hexdigest()[:6]}"
    return file.settings.store / name / f"seed-{seed}.db"


def read_answers(
    file: ComparisonFile, problem: str, seed: int, stamp: str
) -> dict[str, Answer] | None:
    """Return each optimizer's answer, or None unless the job has finished with this `stamp`.

    The stamp identifies the comparison file and the model.
    """
    with suppress(OSError, ValueError, KeyError):
        found = json.loads(store_of(file, problem, seed).with_suffix(".json").read_bytes())
        if found["stamp"] == stamp:
            return {label: Answer(**answer) for label, answer in found["answers"].items()}
    return None


class ComparisonJob(Simulator):
    """Runs all studies of one problem and seed, and writes their answers beside their store.

    It has the form of a simulator so that an executor can supervise and end it like any run.
    """

    def __init__(self, file: ComparisonFile) -> None:
        super().__init__()
        self._source = (file.path.absolute(), file.tables, file.overrides)

    def simulate(self, run: Run) -> float:
        file, job = ComparisonFile(*self._source), run.params
        resolved, plans = file.resolve(job["problem"])
        store = store_of(file, job["problem"], job["seed"])
        with ExitStack() as stack:
            source = None
            if resolved.plan.settings.offline:
                source = stack.enter_context(Store(resolved.plan.settings.store, write=False))
            else:
                resolved = replace(resolved, executor=(executor := _PersistentExecutor()))
                stack.callback(executor.finish)
            runner = _Runner(resolved, source, store, job)
            results = {label: runner.run(plan, job["seed"]) for label, plan in plans.items()}
            if all(result.failed == result.evaluations for result in results.values()):
                check_result(next(iter(results.values())), store)
            answers = {label: asdict(runner.answer(result)) for label, result in results.items()}
        finished = {"stamp": job["stamp"], "answers": answers}
        store.with_suffix(".json").write_text(json.dumps(finished))
        return 0


@dataclass
class _Runner:
    """Runs the studies of one job. `source` is the store to replay, if the problem is offline."""

    resolved: ResolvedStudy
    source: Store | None
    store: Path
    job: dict[str, Any]

    def run(self, plan: Plan, seed: int) -> Result:
        # A synchronous batch may be larger than the pool. Otherwise its size sets the workers.
        is_live_sync = plan.settings.mode == "sync" and not self.source
        workers = self.job["workers"] if is_live_sync else plan.problem.batch
        update = {"seed": seed, "store": self.store, "workers": workers}
        plan = replace(plan, settings=plan.settings.model_copy(update=update))
        return run_study(replace(self.resolved, plan=plan), None, source=self.source)

    def answer(self, result: Result) -> Answer:
        """Return a study's answer, after confirming it on fresh seeds if the job asks for that."""
        best, confirmed, simulated = result.best, None, result.simulated
        if best and self.job["confirm"]:
            again = self.run(
                self._confirmation(best.params), _CONFIRMATION_SEED_OFFSET + self.job["seed"]
            )
            confirmed = again.best.outputs if again.best else {}
            simulated += again.simulated
        params, outputs = (best.params, best.outputs) if best else (None, {})
        counts = (result.evaluations, result.failed, result.approximated, simulated)
        progress = [(t.number + 1, t.params, t.outputs) for t in records(result.trials)]
        return Answer(params, outputs, confirmed, *counts, progress)

    def _confirmation(self, params: Params) -> Plan:
        runs = self.job["confirm"]
        variant = {"evaluations": runs, "batch": runs, "mode": "sync", "time_limit": None}
        plan = plan_variant(self.resolved.plan, "confirmation", _Confirm(point=params), variant)
        return replace(plan, starts=[], stop_when=None)


class _Confirm(Optimizer):
    """An optimizer that only proposes replications of one design."""

    __key_name__ = "simcouple._Confirm"

    class Options(Optimizer.Options):
        """The design to replicate."""

        point: Params

    options: Options

    def ask(self, n: int) -> Iterator[Proposal]:
        return (Proposal(self.options.point, "confirm") for _ in range(n))


class _PersistentExecutor(LocalExecutor):
    """A local executor that keeps its workers from one study to the next, until `finish`."""

    def start(self, workers: int) -> None:
        if workers != self.slots:
            self.finish()
            super().start(workers)

    def close(self) -> None:
        pass

    def finish(self) -> None:
        if self.slots:
            super().close()
