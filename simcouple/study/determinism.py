"""Noticing that a simulator which is declared deterministic is not."""

import logging
import math

import numpy as np

from simcouple.contracts.outcome import Outcome
from simcouple.findings.result import Result

_log = logging.getLogger("simcouple")

_ADVICE = "If the simulator is noisy, let it take the seed, or say stochastic = true."
_FEWEST_TRIALS, _MOST_TRIALS, _PAIRS = 30, 200, 15
_CLOSE, _VISIBLE = 0.04, 0.01
"""As shares of each range, and of the first results' spread."""


def compare_runs(stored: Outcome, new: Outcome, is_seeded: bool) -> None:
    """Two runs that the cache takes for the same."""
    for name in stored.outputs.keys() & new.outputs.keys():
        if not math.isclose(stored.outputs[name], new.outputs[name], rel_tol=1e-6, abs_tol=1e-12):
            _log.warning(
                "This run gave %s = %.6g, but the same one gave %.6g before, so the simulator is "
                "not deterministic%s",
                *(name, new.outputs[name], stored.outputs[name]),
                " for a given seed." if is_seeded else f". {_ADVICE}",
            )
            return


def look_for_noise(result: Result) -> None:
    """No run is paid for twice, but a search ends with points that all but coincide.

    Their results differ less the closer they lie, unless the difference is noise.
    """
    space, best = result.problem.space, result.best
    if result.problem.stochastic or result.offline or result.pareto or best is None:
        return
    stepped = [name for name, parameter in space.free.items() if parameter.count]
    good = [trial for trial in result.trials if trial.is_comparable]
    alike = [t for t in good if all(t.params[name] == best.params[name] for name in stepped)]
    if len(alike := alike[-_MOST_TRIALS:]) < _FEWEST_TRIALS:
        return
    x = np.array([space.to_unit(trial.params) for trial in alike])
    losses = np.array([trial.loss for trial in alike]).clip(-1e150, 1e150)
    first = np.clip([trial.loss for trial in good[:10]], -1e150, 1e150)
    one, other = np.triu_indices(len(alike), 1)
    distances = np.sqrt(np.square(x[one] - x[other]).mean(axis=1))
    differences = np.abs(losses[one] - losses[other])
    closest = np.argsort(distances)[:_PAIRS]
    distance, difference = np.median(distances[closest]), np.median(differences[closest])
    further = differences[(4 * distance < distances) & (distances < 12 * distance)]
    is_visible = distance < _CLOSE and difference > _VISIBLE * np.std(first)
    if is_visible and len(further) >= _PAIRS and difference > np.median(further) / 2:
        _log.warning(
            "Settings that all but coincide give results that differ by about %.2g, so the "
            "simulator may not be deterministic, and the best may be luck. %s",
            *(difference, _ADVICE),
        )
