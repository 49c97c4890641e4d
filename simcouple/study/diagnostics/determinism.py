"""Noticing that a simulator which is declared deterministic is not."""

import logging

import numpy as np

from simcouple.evaluation.repeatability import ADVICE, difference
from simcouple.evaluation.run_request import runs_of
from simcouple.study.results.result import Result
from simcouple.study.results.trial_log import TrialLog
from simcouple.study.trial_queue import TrialQueue

_log = logging.getLogger("simcouple")

_FEWEST_TRIALS, _MOST_TRIALS, _PAIRS = 30, 200, 15
_CLOSE, _VISIBLE = 0.04, 0.01
"""As shares of each range, and of the first results' spread."""


def check_determinism(trial_log: TrialLog, queue: TrialQueue) -> None:
    """Where results look noisy, repeat one run: nothing else tells noise from a rugged response."""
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
    _log.info(
        "The results are rough, so trial %d is run once more to rule out noise.", trial.number
    )
    again = queue.repeat(run)
    if how := difference(first.outcome, again):
        _log.warning(
            "That run %s, so the simulator is not deterministic and the best may be luck. %s",
            *(how, ADVICE),
        )
    elif again.outputs:  # Stored as the first run's twin, it spares later studies this check.
        trial_log.store.cache.add(cache_key, first.outcome, "eval")


def warn_of_roughness(result: Result) -> None:
    """For a study whose runs the user makes, and so has to repeat."""
    if (size := _roughness(result)) is not None:
        _log.warning(
            "Designs that all but coincide gave results that differ by about %.2g. Either the "
            "response is rough on that scale, or it is noisy and the best may be luck. Repeat the "
            "best design to find out. If the result changes, say stochastic = true.",
            size,
        )


def _roughness(result: Result) -> float | None:
    """By how much the results of nearly equal designs differ, if that looks like noise.

    A search ends with such designs. On a smooth response they differ less the closer they lie.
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
