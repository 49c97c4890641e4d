"""One problem and one seed: a study for each optimizer, in one store and so with one cache."""

import hashlib
import json
import re
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from simcouple.comparison.comparison_file import Design
from simcouple.config.plan import Plan
from simcouple.config.resolved_study import ResolvedStudy
from simcouple.execution.local import LocalExecutor
from simcouple.interfaces.optimizer import Optimizer
from simcouple.interfaces.simulator import Run, Simulator
from simcouple.interfaces.trial import Proposal
from simcouple.problem.space import Params
from simcouple.storage.store import Store
from simcouple.study.results.ranking import records
from simcouple.study.results.result import Result
from simcouple.study.run_study import check_result, run_study

_OTHER_SEEDS = 2**32


@dataclass(frozen=True)
class Answer:
    """What one study reports. `confirmed` are the means of further runs there, on fresh seeds.

    `records` has each run that beat all before it: the count of evaluations, params and outputs.
    """

    params: Params | None
    outputs: dict[str, float]
    confirmed: dict[str, float] | None
    evaluations: int
    failed: int
    approximated: int
    simulated: int
    records: list[tuple[int, Params, dict[str, float]]]


def store_of(design: Design, problem: str, seed: int) -> Path:
    assert design.settings.store
    name = re.sub(r"[^\w-]", "_", problem)[:80]
    if name != problem:
        name += f"-{hashlib.sha256(problem.encode()).hexdigest()[:6]}"
    return design.settings.store / name / f"seed-{seed}.db"


def read_answers(design: Design, problem: str, seed: int, stamp: str) -> dict[str, Answer] | None:
    """None unless the heat has finished under this `stamp` of its file and model."""
    try:
        found = json.loads(store_of(design, problem, seed).with_suffix(".json").read_text())
        if found["stamp"] == stamp:
            return {label: Answer(**answer) for label, answer in found["answers"].items()}
    except (OSError, ValueError, KeyError):
        pass
    return None


class Heat(Simulator):
    """A heat runs as a job, so that it is supervised and ended like any evaluation.

    Its answers go into a file beside its store.
    """

    def __init__(self, design: Design) -> None:
        super().__init__()
        self._source = (design.path.absolute(), design.tables, design.overrides)

    def simulate(self, run: Run) -> float:
        design, heat = Design(*self._source), run.params
        resolved, plans = design.couple(heat["problem"])
        store = store_of(design, heat["problem"], heat["seed"])
        with ExitStack() as stack:
            source = None
            if resolved.plan.settings.offline:
                source = stack.enter_context(Store(resolved.plan.settings.store, write=False))
            else:
                resolved = replace(resolved, executor=(executor := _KeptWarm()))
                stack.callback(executor.finish)
            runner = _Runner(resolved, source, store, heat)
            results = {label: runner.run(plan, heat["seed"]) for label, plan in plans.items()}
            if all(result.failed == result.evaluations for result in results.values()):
                check_result(next(iter(results.values())), store)
            answers = {label: asdict(runner.answer(result)) for label, result in results.items()}
        store.with_suffix(".json").write_text(
            json.dumps({"stamp": heat["stamp"], "answers": answers})
        )
        return 0


class _Runner:
    def __init__(
        self, resolved: ResolvedStudy, source: Store | None, store: Path, heat: dict[str, Any]
    ) -> None:
        self._resolved = resolved
        self._source = source
        self._store = store
        self._heat = heat

    def run(self, plan: Plan, seed: int) -> Result:
        # A round may be larger than the machine. Without rounds, the batch is the workers.
        is_live_sync = plan.settings.mode == "sync" and not self._source
        workers = self._heat["workers"] if is_live_sync else plan.problem.batch
        update = {"seed": seed, "store": self._store, "workers": workers}
        plan = replace(plan, settings=plan.settings.model_copy(update=update))
        return run_study(replace(self._resolved, plan=plan), None, source=self._source)

    def answer(self, result: Result) -> Answer:
        best, confirmed, simulated = result.best, None, result.simulated
        if best and self._heat["confirm"]:
            again = self.run(self._confirmation(best.params), _OTHER_SEEDS + self._heat["seed"])
            confirmed = again.best.outputs if again.best else {}
            simulated += again.simulated
        params, outputs = (best.params, best.outputs) if best else (None, {})
        counts = (result.evaluations, result.failed, result.approximated, simulated)
        course = [(t.number + 1, t.params, t.outputs) for t in records(result.trials)]
        return Answer(params, outputs, confirmed, *counts, course)

    def _confirmation(self, params: Params) -> Plan:
        plan, runs = self._resolved.plan, self._heat["confirm"]
        update = {"evaluations": runs, "batch": runs, "mode": "sync", "time_limit": None}
        return replace(
            plan,
            name="confirmation",
            problem=replace(plan.problem, evaluations=runs, batch=runs),
            optimizer=_Confirm(point=params),
            starts=[],
            stop_when=None,
            settings=plan.settings.model_copy(update=update),
            labels=plan.labels | {"optimizer": "confirmation"},
            variant=update,
        )


class _Confirm(Optimizer):
    __key_name__ = "simcouple._Confirm"

    class Options(Optimizer.Options):
        point: Params

    options: Options

    def ask(self, n: int) -> Iterator[Proposal]:
        return (Proposal(self.options.point, "confirm") for _ in range(n))


class _KeptWarm(LocalExecutor):
    """Keeps its workers from one study to the next."""

    def start(self, workers: int) -> None:
        if workers != self.slots:
            self.finish()
            super().start(workers)

    def close(self) -> None:
        pass

    def finish(self) -> None:
        if self.slots:
            super().close()
