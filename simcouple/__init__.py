"""Couple optimizers to slow, noisy simulators: in parallel, cached and resumable."""

import os
from importlib import import_module
from typing import TYPE_CHECKING, Any

if os.name != "posix":
    raise ImportError("simcouple needs Linux or macOS. On Windows, install it inside WSL.")

# Names load on first use, which keeps `simcouple --help` quick.
_HOMES = {
    "analysis": "batch_correlation batch_means find_warm_up",
    "api": "compare import_table merge_stores optimize report run",
    "contracts.candidate": "Candidate",
    "contracts.executor": "Executor Job",
    "contracts.history": "History",
    "contracts.modelling": "Aim Infill Score Searcher Surrogate",
    "contracts.optimizer": "Optimizer",
    "contracts.outcome": "Estimate Outcome Series",
    "contracts.plugin": "Options",
    "contracts.simulator": "Run Simulator",
    "contracts.trial": "Proposal Trial",
    "contracts.verdict": "Verdict",
    "errors": "InputError SimcoupleError SimulationError StudyError",
    "findings.result": "Result",
    "problem.parameters": "Choice Fixed Integer Real",
    "problem.problem": "Problem",
    "problem.space": "Space",
    "registry": "hookimpl",
    "study.study": "Study",
}

if TYPE_CHECKING:
    from simcouple.analysis import batch_correlation, batch_means, find_warm_up
    from simcouple.api import compare, import_table, merge_stores, optimize, report, run
    from simcouple.contracts.candidate import Candidate
    from simcouple.contracts.executor import Executor, Job
    from simcouple.contracts.history import History
    from simcouple.contracts.modelling import Aim, Infill, Score, Searcher, Surrogate
    from simcouple.contracts.optimizer import Optimizer
    from simcouple.contracts.outcome import Estimate, Outcome, Series
    from simcouple.contracts.plugin import Options
    from simcouple.contracts.simulator import Run, Simulator
    from simcouple.contracts.trial import Proposal, Trial
    from simcouple.contracts.verdict import Verdict
    from simcouple.errors import InputError, SimcoupleError, SimulationError, StudyError
    from simcouple.findings.result import Result
    from simcouple.problem.parameters import Choice, Fixed, Integer, Real
    from simcouple.problem.problem import Problem
    from simcouple.problem.space import Space
    from simcouple.registry import hookimpl
    from simcouple.study.study import Study
else:

    def __getattr__(name: str) -> Any:
        if name == "__version__":
            return import_module("importlib.metadata").version("simcouple")
        for home, names in _HOMES.items():
            if name in names.split():
                return globals().setdefault(name, getattr(import_module(f"simcouple.{home}"), name))
        raise AttributeError(f"module 'simcouple' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__


__all__ = [
    "Aim", "Candidate", "Choice", "Estimate", "Executor", "Fixed", "History", "Infill",
    "InputError", "Integer", "Job", "Optimizer", "Options", "Outcome", "Problem", "Proposal",
    "Real", "Result", "Run", "Score", "Searcher", "Series", "SimcoupleError", "SimulationError",
    "Simulator", "Space", "Study", "StudyError", "Surrogate", "Trial", "Verdict",
    "batch_correlation", "batch_means", "compare", "find_warm_up", "hookimpl", "import_table",
    "merge_stores", "optimize", "report", "run",
]  # fmt: skip
