"""Noticing that a simulator which is declared deterministic is not."""

import heapq
import logging
import math
import statistics
from itertools import combinations

from simcouple.contracts.outcome import Outcome
from simcouple.study.result import Result

_log = logging.getLogger("simcouple")

_ADVICE = "If the simulator is noisy, let it take the seed, or say stochastic = true."
_NEIGHBOURS, _MOST_TRIALS = 8, 2000
_CLOSE, _STEEPER, _VISIBLE = 0.03, 8, 0.003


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
    """No run is paid for twice, but a search ends with points that all but coincide."""
    problem, best = result.problem, result.best
    if problem.stochastic or result.offline or result.pareto or best is None:
        return
    stepped = [name for name, p in problem.space.free.items() if p.count]
    good = [t for t in result.trials if t.ok and not t.fidelity]
    good = [*good[: _MOST_TRIALS // 2], *good[_MOST_TRIALS // 2 :][-_MOST_TRIALS // 2 :]]
    centre, root = problem.space.to_unit(best.params), math.sqrt(problem.space.dimension or 1)
    alike = (t for t in good if all(t.params[name] == best.params[name] for name in stepped))
    placed = [(problem.space.to_unit(trial.params), trial.loss) for trial in alike]
    near = heapq.nsmallest(_NEIGHBOURS, placed, key=lambda run: math.dist(run[0], centre))
    if len(near) < _NEIGHBOURS or math.dist(near[-1][0], centre) > _CLOSE * root:
        return
    pairs = [(math.dist(a[0], b[0]) / root, abs(a[1] - b[1])) for a, b in combinations(near, 2)]
    distance, difference = (statistics.median(column) for column in zip(*pairs, strict=True))
    # The first points are spread over the space, and so show how much the function varies.
    spread = statistics.pstdev(trial.loss for trial in good[:10])
    if difference > spread * max(_VISIBLE, _STEEPER * distance / 0.3):
        _log.warning(
            "Near the best point, settings that all but coincide give results that differ by about "
            "%.2g, so the simulator may not be deterministic and the best may be luck. %s",
            *(difference, _ADVICE),
        )
