"""Couple optimizers to slow, noisy simulators: in parallel, cached and resumable."""

import os
from importlib import import_module
from typing import TYPE_CHECKING, Any

if os.name != "posix":
    raise ImportError("simcouple needs Linux or macOS. On Windows, install it inside WSL.")

# Names load on first use, which keeps `simcouple --help` quick.
_MODULES = {
    "api": "compare import_table merge_stores optimize report run",
    "config.registry": "hookimpl",
    "interfaces.acquisition": "Aim Infill Score Searcher",
    "interfaces.candidate": "Candidate",
    "interfaces.executor": "Executor Job",
    "interfaces.history": "History",
    "interfaces.optimizer": "Optimizer",
    "interfaces.outcome": "Outcome",
    "interfaces.plugin": "Options",
    "interfaces.simulator": "Run Simulator",
    "interfaces.surrogate": "Surrogate",
    "interfaces.trial": "Proposal Trial",
    "interfaces.verdict": "Verdict",
    "problem.parameters": "Choice Fixed Integer Ordered Real",
    "problem.problem": "Problem",
    "problem.series": "Series",
    "problem.space": "Space",
    "stats.batch_means": "batch_correlation batch_means find_warm_up",
    "stats.estimate": "Estimate",
    "study.ask_tell": "Study",
    "study.results.result": "Result",
    "util.errors": "InputError SimcoupleError SimulationError StudyError",
}

if TYPE_CHECKING:
    from simcouple.api import compare, import_table, merge_stores, optimize, report, run
    from simcouple.config.registry import hookimpl
    from simcouple.interfaces.acquisition import Aim, Infill, Score, Searcher
    from simcouple.interfaces.candidate import Candidate
    from simcouple.interfaces.executor import Executor, Job
    from simcouple.interfaces.history import History
    from simcouple.interfaces.optimizer import Optimizer
    from simcouple.interfaces.outcome import Outcome
    from simcouple.interfaces.plugin import Options
    from simcouple.interfaces.simulator import Run, Simulator
    from simcouple.interfaces.surrogate import Surrogate
    from simcouple.interfaces.trial import Proposal, Trial
    from simcouple.interfaces.verdict import Verdict
    from simcouple.problem.parameters import Choice, Fixed, Integer, Ordered, Real
    from simcouple.problem.problem import Problem
    from simcouple.problem.series import Series
    from simcouple.problem.space import Space
    from simcouple.stats.batch_means import batch_correlation, batch_means, find_warm_up
    from simcouple.stats.estimate import Estimate
    from simcouple.study.ask_tell import Study
    from simcouple.study.results.result import Result
    from simcouple.util.errors import InputError, SimcoupleError, SimulationError, StudyError
else:

    def __getattr__(name: str) -> Any:
        if name == "__version__":
            return import_module("importlib.metadata").version("simcouple")
        for home, names in _MODULES.items():
            if name in names.split():
                return globals().setdefault(name, getattr(import_module(f"simcouple.{home}"), name))
        raise AttributeError(f"module 'simcouple' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__


__all__ = [
    "Aim", "Candidate", "Choice", "Estimate", "Executor", "Fixed", "History", "Infill",
    "InputError", "Integer", "Job", "Optimizer", "Options", "Ordered", "Outcome", "Problem",
    "Proposal", "Real", "Result", "Run", "Score", "Searcher", "Series", "SimcoupleError",
    "SimulationError", "Simulator", "Space", "Study", "StudyError", "Surrogate", "Trial", "Verdict",
    "batch_correlation", "batch_means", "compare", "find_warm_up", "hookimpl", "import_table",
    "merge_stores", "optimize", "report", "run",
]  # fmt: skip
