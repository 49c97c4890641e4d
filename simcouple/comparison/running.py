"""Running a comparison's heats in parallel, and scoring them."""

import math
import sys
import time
from collections.abc import Mapping
from concurrent.futures import FIRST_COMPLETED, Future, wait
from pathlib import Path
from textwrap import indent
from typing import Any

import numpy as np

from simcouple.comparison.design import Design
from simcouple.comparison.heats import Heat, read_answers, store_of
from simcouple.comparison.judging import Judge
from simcouple.comparison.standings import Comparison, Contest
from simcouple.contracts.executor import Job, Shipment
from simcouple.contracts.history import History
from simcouple.contracts.outcome import Outcome
from simcouple.errors import StudyError, in_file, under_key
from simcouple.execution.local import LocalExecutor, usable_cores
from simcouple.model.shipping import pack
from simcouple.store.store import Store
from simcouple.tomlfile import read_toml


def run_comparison(path: Path, overrides: Mapping[str, Any], progress: bool) -> Comparison:
    given = {key: value for key, value in overrides.items() if value is not None}
    if "store" in given:
        given["store"] = Path(given["store"]).absolute()
    design = Design(path, read_toml(path), given)
    judges = {name: _prepare(design, name) for name in design.file.problems}
    seeds = range(1, design.settings.seeds + 1)
    assert design.settings.store
    with Store(design.settings.store / "lock.db", write=True):  # Refuses a second `compare`.
        _run_heats(design, judges, seeds, progress)
    contests, simulated = {}, 0
    for name, judge in judges.items():
        heats = {seed: read_answers(store_of(design, name, seed)) for seed in seeds}
        with in_file(path), under_key(f"problems.{name}"):
            scores = {
                label: [judge.score(seed, answers[label]) for seed, answers in heats.items()]
                for label in design.file.optimizers
            }
        contests[name] = Contest.of(judge, scores)
        simulated += sum(a.simulated for answers in heats.values() for a in answers.values())
    return Comparison(contests, len(seeds), simulated)


def _prepare(design: Design, problem: str) -> Judge:
    """Finds the file's mistakes before anything runs."""
    coupling, plans = design.couple(problem)
    with in_file(design.path):
        for label, plan in plans.items():
            with under_key(f"optimizers.{label}"):
                plan.optimizer.attach(plan.problem, History(), np.random.default_rng(0))
        with under_key(f"problems.{problem}"):
            return Judge(coupling, design.file.problems[problem], design.folder)


def _run_heats(design: Design, judges: Mapping[str, Judge], seeds: range, progress: bool) -> None:
    settings = design.settings
    heats = [(name, seed) for seed in seeds for name in judges]
    workers = settings.workers or usable_cores()
    shipment = Shipment(f"{settings.store}/setup", pack(Heat(design), [], set(), set())[0])

    def job(problem: str, seed: int) -> Job:
        heat = {"problem": problem, "seed": seed, "workers": max(1, workers // len(heats))}
        heat["confirm"] = settings.confirm if judges[problem].needs_fresh_runs else 0
        return Job(shipment, heat, None, str(store_of(design, problem, seed).with_suffix("")))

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
