"""The procedure of a comparison: run its jobs in parallel, and score their answers."""

import math
import sys
import time
from collections.abc import Iterable, Mapping
from concurrent.futures import as_completed
from dataclasses import replace
from itertools import count
from pathlib import Path
from textwrap import indent
from typing import Any

import numpy as np

from simcouple.comparison.comparison_file import ComparisonFile
from simcouple.comparison.jobs import Answer, ComparisonJob, read_answers, store_of
from simcouple.comparison.regret import Scorer
from simcouple.comparison.results import Comparison, Ranking
from simcouple.execution.model.transfer import Payload, pack
from simcouple.execution.worker_pool import LocalExecutor, usable_cores
from simcouple.interfaces.executor import DEFAULT_GRACE, Job, Shipment
from simcouple.interfaces.history import History
from simcouple.interfaces.outcome import Outcome
from simcouple.storage.store import Store
from simcouple.util.errors import InputError, StudyError, in_file, under_key


def run_comparison(path: Path, overrides: Mapping[str, Any], progress: bool) -> Comparison:
    """Run the comparison in this file, or resume it, and return its results."""
    file = ComparisonFile.read(path, overrides)
    scorers = {name: _prepare(file, name) for name in file.parsed.problems}
    seeds = range(1, file.settings.seeds + 1)
    assert file.settings.store
    with Store(file.settings.store / "lock.db", write=True):  # Refuses a second `compare`.
        _run_jobs(file, scorers, seeds, progress)
    return _score(file, scorers, seeds)


def read_comparison(path: Path, store: Path | None) -> Comparison:
    """Return the results for the seeds that every problem has finished. Nothing is run."""
    file = ComparisonFile.read(path, {"store": store})
    comparison = _score(file, {n: _prepare(file, n) for n in file.parsed.problems}, count(1))
    return replace(comparison, simulated=0)


def _score(file: ComparisonFile, scorers: Mapping[str, Scorer], seeds: Iterable[int]) -> Comparison:
    """Rank the optimizers on these seeds, up to the first seed that is not finished."""
    jobs: list[dict[str, dict[str, Answer]]] = []
    for seed in seeds:
        found = {n: read_answers(file, n, seed, _stamp(file, scorers[n])) or {} for n in scorers}
        if not all(found.values()):
            break
        jobs.append(found)
    if not jobs:
        raise InputError(
            "has not been run as it is now. `simcouple compare` does that.", file=str(file.path)
        )
    rankings = {}
    for name, scorer in scorers.items():
        with in_file(file.path), under_key(f"problems.{name}"):
            scores = {
                label: [scorer.score(seed, job[name][label]) for seed, job in enumerate(jobs, 1)]
                for label in file.parsed.optimizers
            }
        rankings[name] = Ranking.of(scorer, scores)
    every = (answer for job in jobs for answers in job.values() for answer in answers.values())
    return Comparison(rankings, len(jobs), sum(answer.simulated for answer in every))


def _stamp(file: ComparisonFile, scorer: Scorer) -> str:
    return f"{file.digest} {scorer.subject}"


def _prepare(file: ComparisonFile, problem: str) -> Scorer:
    """Return a problem's scorer. This also finds the file's mistakes before anything runs."""
    resolved, plans = file.resolve(problem)
    with in_file(file.path):
        for label, plan in plans.items():
            with under_key(f"optimizers.{label}"):
                plan.optimizer.attach(plan.problem, History(), np.random.default_rng(0))
        with under_key(f"problems.{problem}"):
            return Scorer(resolved, file.parsed.problems[problem], file.folder)


def _run_jobs(
    file: ComparisonFile, scorers: Mapping[str, Scorer], seeds: range, progress: bool
) -> None:
    settings = file.settings
    jobs = [(name, seed) for seed in seeds for name in scorers]
    workers = settings.workers or usable_cores()
    payload, _ = pack(Payload(ComparisonJob(file), [], []), set(), set())
    shipment = Shipment(f"{settings.store}/setup", payload)

    def make_job(problem: str, seed: int) -> Job:
        job = {"problem": problem, "seed": seed, "workers": max(1, workers // len(jobs))}
        job["stamp"] = _stamp(file, scorers[problem])
        job["confirm"] = settings.confirm if scorers[problem].needs_fresh_runs else 0
        workdir = str(store_of(file, problem, seed).with_suffix(""))
        # The job's own supervisors end its runs, and need a moment more than their grace period.
        return Job(shipment, job, None, workdir, grace=scorers[problem].grace + DEFAULT_GRACE)

    executor = LocalExecutor()
    executor.start(min(workers, len(jobs)))
    shown = -math.inf
    try:
        futures = {executor.submit(make_job(*pair)): pair for pair in jobs}
        for done, future in enumerate(as_completed(futures), start=1):
            _require_success(future.result(), *futures[future])
            if progress and (time.monotonic() > shown + 5 or done == len(jobs)):
                shown = time.monotonic()
                print(f"{done}/{len(jobs)} pairs of problem and seed done", file=sys.stderr)
    finally:
        executor.close()


def _require_success(outcome: Outcome, problem: str, seed: int) -> None:
    if outcome.status != "ok":
        lines = [f"{problem}, seed {seed}: {outcome.failure}", indent(outcome.log_tail, "  | ")]
        raise StudyError("\n".join([*filter(None, lines), "The finished trials are stored."]))
