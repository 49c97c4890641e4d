"""When a study stops: at its budget, after only failures, or when it meets `stop_when`.

The trial queue watches `time_limit`, and an optimizer may also end a study by proposing nothing.
"""

from typing import NamedTuple

from simcouple.interfaces.candidate import Candidate
from simcouple.interfaces.confirmation import Ending
from simcouple.interfaces.stop_reason import StopReason
from simcouple.interfaces.trial import Proposal
from simcouple.problem.stop_condition import StopCondition
from simcouple.study.results.ranking import intervals
from simcouple.study.results.trial_log import TrialLog

_FEWEST_RUNS, _MOST_RUNS = 5, 10
"""Fresh seeds for a noisy design that seems to meet the condition."""


class Budget:
    """Says whether a study may begin another trial."""

    def __init__(self, trial_log: TrialLog, give_up_after: int) -> None:
        self._trial_log = trial_log
        self._most_failures = trial_log.failed + give_up_after

    def reason_to_stop(self) -> StopReason | None:
        """Running trials are still awaited, because crashes tend to finish before successes."""
        if self._most_failures <= self._trial_log.failed == self._trial_log.finished:
            return StopReason.FAILURES
        return None if self._trial_log.remaining else StopReason.BUDGET


class Decision(NamedTuple):
    """What `stop_when` asks of the study.

    Unless the study `may_search`, it only runs the `confirmations` and awaits its running trials.
    """

    is_met: bool = False
    may_search: bool = False
    confirmations: tuple[Proposal, ...] = ()


_MET, _GO_ON = Decision(is_met=True), Decision(may_search=True)


def decide(condition: StopCondition, trial_log: TrialLog) -> Decision:
    """Decide whether the best design meets the condition.

    A lucky run must not end a noisy study. There the condition has to hold on fresh seeds, over the
    whole 95% confidence interval of each output.
    """
    if not (best := trial_log.best()):
        return _GO_ON
    if trial_log.finished and not condition.holds(best.params, best.outputs):
        _require_outputs(condition, trial_log, best)
    if not trial_log.problem.stochastic:
        return _MET if condition.holds(best.params, best.outputs) else _GO_ON
    tail = Ending().tail(trial_log.trials[-50 * _MOST_RUNS :])
    fresh = [trial for trial in tail if trial.ok]
    judged = Candidate.of(fresh, trial_log.problem) if fresh else best
    if not (judged.feasible and condition.holds(judged.params, judged.outputs)):
        return _GO_ON
    if len(fresh) >= _FEWEST_RUNS and _holds_surely(condition, judged):
        return _MET
    if any(trial.outcome is None for trial in tail):
        return Decision()
    tried = [t for t in trial_log.trials if t.role == "confirm" and t.params == judged.params]
    if len(tried) >= _MOST_RUNS or len(tried) > len(fresh) == 0:
        return _GO_ON
    more = max(1, _FEWEST_RUNS - len(fresh))
    return Decision(confirmations=(Proposal(judged.params, "confirm"),) * more)


def _holds_surely(condition: StopCondition, design: Candidate) -> bool:
    names = [name for name in condition.outputs if name in design.outputs]
    return condition.holds_throughout(design.params, intervals(names, design, design, [design]))


def _require_outputs(condition: StopCondition, trial_log: TrialLog, best: Candidate) -> None:
    """Raise an `InputError` for a name in the condition that no run has as an output."""
    if not all(name in best.outputs for name in condition.outputs):
        outcomes = [t.outcome for t in trial_log.trials if t.outcome and t.ok and not t.cached]
        if outcomes:
            condition.require({n for o in outcomes for n in (*o.outputs, *o.undefined)})
