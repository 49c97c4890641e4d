"""The warning that a simulator is noisy although it is declared deterministic."""

import logging

import numpy as np

from simcouple.evaluation.repeatability import ADVICE, difference
from simcouple.evaluation.trial_runs import runs_of
from simcouple.study.results.result import Result
from simcouple.study.results.trial_log import TrialLog
from simcouple.study.trial_queue import TrialQueue

_log = logging.getLogger("simcouple")

_FEWEST_TRIALS, _MOST_TRIALS, _PAIRS = 30, 200, 15
_CLOSE = 0.04
"""Designs count as nearly equal within this share of the parameters' ranges."""
_VISIBLE = 0.01
"""Differences below this share of the first trials' standard deviation are ignored."""


def check_determinism(trial_log: TrialLog, queue: TrialQueue) -> None:
    """Repeat the best run if the outputs look noisy, and warn if its outputs then differ.

    Only a repeated run can tell noise from a rugged response.
    """
    result = trial_log.result()
    if _roughness(result) is None:
        return
    simulated = (trial for trial in result.trials if trial.is_comparable and not trial.cached)
    trial = min(simulated, key=lambda trial: (trial.violation, trial.loss), default=None)
    if trial is None:
        return
    run = runs_of(trial, result.problem)[0]
    cache_key = queue.source.cache_key(run)
    first = queue.source.find(run, cache_key)
    if not (first and cache_key) or trial_log.store.cache.has_repeated(cache_key.model):
        return
    _log.info("The outputs look noisy, so trial %d is run once more to check.", trial.number)
    again = queue.repeat(run)
    if how := difference(first.outcome, again):
        _log.warning(
            "That run %s, so the simulator is not deterministic and the best may be luck. %s",
            *(how, ADVICE),
        )
    elif again.outputs:  # Storing the repeat spares later studies this check.
        trial_log.store.cache.add(cache_key, first.outcome, "eval")


def warn_of_roughness(result: Result) -> None:
    """Warn if the outputs look noisy in an ask-and-tell study, whose user must repeat the run."""
    if (size := _roughness(result)) is not None:
        _log.warning(
            "Nearly equal designs gave objective values that differ by about %.2g. Either the "
            "response is rough on that scale, or it is noisy and the best may be luck. Repeat the "
            "best design to find out. If its value changes, set stochastic = true.",
            size,
        )


def _roughness(result: Result) -> float | None:
    """Return by how much the losses of nearly equal designs differ, if that looks like noise.

    A search ends with such designs. On a smooth response, closer designs would differ less.
    """
    space, best = result.problem.space, result.best
    if result.problem.stochastic or result.offline or result.pareto or best is None:
        return None
    stepped = [name for name, parameter in space.free.items() if parameter.count]
    good = [trial for trial in result.trials if trial.is_comparable]
    alike = [t for t in good if all(t.params[name] == best.params[name] for name in stepped)]
    if len(alike := alike[-_MOST_TRIALS:]) < _FEWEST_TRIALS:
        return None
    x = np.array([space.to_unit(trial.params) for trial in alike])
    losses = np.array([trial.loss for trial in alike]).clip(-1e150, 1e150)
    first = np.clip([trial.loss for trial in good[:10]], -1e150, 1e150)
    one, other = np.triu_indices(len(alike), 1)
    distances = np.sqrt(np.square(x[one] - x[other]).mean(axis=1))
    differences = np.abs(losses[one] - losses[other])
    closest = np.argsort(distances)[:_PAIRS]
    distance, size = np.median(distances[closest]), np.median(differences[closest])
    further = differences[(4 * distance < distances) & (distances < 12 * distance)]
    is_visible = distance < _CLOSE and size > _VISIBLE * np.std(first)
    is_rough = is_visible and len(further) >= _PAIRS and size > np.median(further) / 2
    return float(size) if is_rough else None
