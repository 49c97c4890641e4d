"""Running a comparison's heats in parallel, and scoring them."""

import math
import sys
import time
from collections.abc import Iterable, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import replace
from itertools import count
from pathlib import Path
from textwrap import indent
from typing import Any

import numpy as np

from simcouple.comparison.comparison_file import Design
from simcouple.comparison.jobs import Answer, Heat, read_answers, store_of
from simcouple.comparison.regret import Judge
from simcouple.comparison.results import Comparison, Contest
from simcouple.execution.local import LocalExecutor, usable_cores
from simcouple.execution.model.transfer import Payload, pack
from simcouple.interfaces.executor import DEFAULT_GRACE, Job, Shipment
from simcouple.interfaces.history import History
from simcouple.interfaces.outcome import Outcome
from simcouple.storage.store import Store
from simcouple.util.errors import InputError, StudyError, in_file, under_key
from simcouple.util.toml_files import read_toml


def run_comparison(path: Path, overrides: Mapping[str, Any], progress: bool) -> Comparison:
    design = _design(path, overrides)
    judges = {name: _prepare(design, name) for name in design.file.problems}
    seeds = range(1, design.settings.seeds + 1)
    assert design.settings.store
    with Store(design.settings.store / "lock.db", write=True):  # Refuses a second `compare`.
        _run_heats(design, judges, seeds, progress)
    return _score(design, judges, seeds)


def read_comparison(path: Path, store: Path | None) -> Comparison:
    """Of the seeds that every problem has finished. It runs nothing."""
    design = _design(path, {"store": store})
    comparison = _score(design, {n: _prepare(design, n) for n in design.file.problems}, count(1))
    return replace(comparison, simulated=0)


def _design(path: Path, overrides: Mapping[str, Any]) -> Design:
    given = {key: value for key, value in overrides.items() if value is not None}
    if "store" in given:
        given["store"] = Path(given["store"]).absolute()
    return Design(path, read_toml(path), given)


def _score(design: Design, judges: Mapping[str, Judge], seeds: Iterable[int]) -> Comparison:
    heats: list[dict[str, dict[str, Answer]]] = []
    for seed in seeds:
        found = {
            name: answers
            for name in judges
            if (answers := read_answers(design, name, seed, _stamp(design, judges[name])))
        }
        if len(found) < len(judges):
            break
        heats.append(found)
    if not heats:
        raise InputError(
            "has not been run as it is now. `simcouple compare` does that.", file=str(design.path)
        )
    contests = {}
    for name, judge in judges.items():
        with in_file(design.path), under_key(f"problems.{name}"):
            scores = {
                label: [judge.score(seed, heat[name][label]) for seed, heat in enumerate(heats, 1)]
                for label in design.file.optimizers
            }
        contests[name] = Contest.of(judge, scores)
    every = (answer for heat in heats for answers in heat.values() for answer in answers.values())
    return Comparison(contests, len(heats), sum(answer.simulated for answer in every))


def _stamp(design: Design, judge: Judge) -> str:
    return f"{design.digest} {judge.subject}"


def _prepare(design: Design, problem: str) -> Judge:
    """Finds the file's mistakes before anything runs."""
    resolved, plans = design.couple(problem)
    with in_file(design.path):
        for label, plan in plans.items():
            with under_key(f"optimizers.{label}"):
                plan.optimizer.attach(plan.problem, History(), np.random.default_rng(0))
        with under_key(f"problems.{problem}"):
            return Judge(resolved, design.file.problems[problem], design.folder)


def _run_heats(design: Design, judges: Mapping[str, Judge], seeds: range, progress: bool) -> None:
    settings = design.settings
    heats = [(name, seed) for seed in seeds for name in judges]
    workers = settings.workers or usable_cores()
    shipment = Shipment(
        f"{settings.store}/setup", pack(Payload(Heat(design), [], []), set(), set())[0]
    )

    def job(problem: str, seed: int) -> Job:
        heat = {"problem": problem, "seed": seed, "workers": max(1, workers // len(heats))}
        heat["stamp"] = _stamp(design, judges[problem])
        heat["confirm"] = settings.confirm if judges[problem].needs_fresh_runs else 0
        workdir = str(store_of(design, problem, seed).with_suffix(""))
        # The heat's own supervisors end its runs, and need a moment more than their grace period.
        return Job(shipment, heat, None, workdir, grace=judges[problem].grace + DEFAULT_GRACE)

    executor = LocalExecutor()
    executor.start(min(workers, len(heats)))
    waiting, shown = heats[::-1], -math.inf
    running: dict[Future[Outcome], tuple[str, int]] = {}
    try:
        while waiting or running:
            while waiting and len(running) < executor.slots:
                running[executor.submit(job(*waiting[-1]))] = waiting[-1]
                waiting.pop()
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                _require_success(future.result(), *running.pop(future))
            if progress and (time.monotonic() > shown + 5 or not (waiting or running)):
                done, shown = len(heats) - len(waiting) - len(running), time.monotonic()
                print(f"{done}/{len(heats)} pairs of problem and seed done", file=sys.stderr)
    finally:
        executor.close()


def _require_success(outcome: Outcome, problem: str, seed: int) -> None:
    if outcome.status != "ok":
        lines = [f"{problem}, seed {seed}: {outcome.failure}", indent(outcome.log_tail, "  | ")]
        raise StudyError("\n".join([*filter(None, lines), "What has finished is stored."]))
