"""The answer in words."""

import operator

from simcouple.contracts.candidate import Candidate
from simcouple.contracts.stop import Stop
from simcouple.contracts.trial import point_key
from simcouple.display import summary
from simcouple.display.wording import (
    counted,
    duration,
    figure,
    headline,
    misses,
    setting,
    span,
)
from simcouple.problem.fronts import most_balanced
from simcouple.problem.goals import Objective
from simcouple.problem.space import Params
from simcouple.reporting.outlook import outlook
from simcouple.reporting.report import Section
from simcouple.reporting.runs import Runs


def answer(runs: Runs, start: Params | None) -> Section:
    result = runs.result
    facts: dict[str, str | list[str]] = {}
    if best := result.best:
        lead = summary.verdict_line(result, best)
    elif result.closest:
        lead = f"{summary.closest_line(result.closest)} {headline(runs.problem, result.closest)}"
        facts["What it misses"] = misses(runs.problem, result.closest)
    else:
        lead = summary.nothing_line(result)
    if result.stop_reason == Stop.REVISED:
        facts["Out of date"] = summary.REVISED
    if shown := best or result.closest:
        facts["Settings"] = [f"{n} = {setting(v)}" for n, v in shown.params.items()]
        named = {objective.name for objective in runs.objectives}
        others = {n: v for n, v in shown.outputs.items() if n not in named}
        facts["Other outputs"] = [f"{n} = {figure(v)}" for n, v in others.items()]
    facts["Target"] = [
        f"{o.name} = {figure(o.target)}" for o in runs.objectives if o.sense == "target"
    ]
    if best:
        facts["How sure"] = _how_sure(runs, best)
        facts["Against the start"] = _against_start(runs, best, start)
    facts["No effect"] = " ".join(result.no_effect.values()).replace("`", "")
    facts["Cost"] = _cost(runs)
    facts["Would more runs help?"] = outlook(runs)[1]
    return Section("The answer", lead, {label: fact for label, fact in facts.items() if fact})


def _how_sure(runs: Runs, best: Candidate) -> str:
    result = runs.result
    lines = summary.assurances(result, best)
    if result.pareto:
        lines.insert(0, _place_on_front(result.pareto, best))
    if not runs.problem.stochastic:
        lines += _against_the_others(runs, best)
    elif best.pcs is None:
        lines.append("The simulator is noisy, and no probability of being the best is known.")
    return " ".join(lines).replace("`", "")


def _place_on_front(front: list[Candidate], best: Candidate) -> str:
    if all(point.params != best.params for point in front):
        return "It is the optimizer's choice, but it is not on the Pareto front."
    if len(front) == 1:
        return "It is the only point on the Pareto front."
    is_balanced = front[most_balanced([point.losses for point in front])].params == best.params
    rank = "the most balanced of" if is_balanced else "the optimizer's choice among"
    return f"It is {rank} the {len(front)} points on the Pareto front."


def _against_the_others(runs: Runs, best: Candidate) -> list[str]:
    """For a study without noise."""
    rivals = [trial for trial in runs.known if trial.feasible]
    if any(all(map(operator.lt, rival.losses, best.losses)) for rival in rivals):
        return ["The optimizer chose it, although another result is better."]
    if runs.untried == 0:
        failed = f", but {runs.result.failed:,} of the runs failed" * bool(runs.result.failed)
        return [f"Every {'allowed ' * bool(runs.problem.rules)}setting has been tried{failed}."]
    within = " within the constraints," * bool(runs.problem.limits)
    better = "better in every objective" if runs.result.pareto else "better"
    return [
        f"Of {counted(len(rivals), 'result')}{within} none is {better}, but a setting that was "
        "not tried may be. The study takes the results to be free of noise."
    ]


def _against_start(runs: Runs, best: Candidate, start: Params | None) -> str:
    first = runs.points.get(point_key(start)) if start else None
    preface = "Your start has no result. " * bool(start and not first)
    which = "your start" if first else "the first usable result"
    oldest = next((trial for trial in runs.known if trial.feasible), runs.known[0])
    first = first or runs.points[point_key(oldest.params)]
    if first.params == best.params:
        if runs.problem.stochastic or runs.result.pareto:
            return f"{preface}The answer is {which}."
        return f"{preface}Nothing better than {which} has been found."
    changes = "; ".join(_change(goal, i, first, best) for i, goal in enumerate(runs.objectives))
    text = f"{preface}From {which}, trial {first.trials[0].number}, {changes}."
    if not first.feasible:
        text += " The start breaks a constraint."
    if runs.problem.stochastic:
        text += f" The start's figure is from {counted(first.replications, 'noisy run')}."
    return text


def _change(goal: Objective, index: int, first: Candidate, best: Candidate) -> str:
    before, after = first.outputs[goal.name], best.outputs[goal.name]
    gain = first.losses[index] - best.losses[index]
    has_scale = before * after > 0 and goal.sense != "target"
    share = f" ({100 * abs(gain / before):.4g}%)" if has_scale else ""
    way = "closer to the target" if goal.sense == "target" else "better"
    size = f"{way if gain > 0 else 'worse'} by {abs(gain):.4g}{share}" if gain else "no change"
    ends = " to ".join(figure(value, span([before, after])) for value in (before, after))
    return f"{goal.name} went from {ends}: {size}"


def _cost(runs: Runs) -> str:
    result = runs.result
    text = f"{counted(result.evaluations, 'evaluation')}, of which {result.failed:,} failed"
    counts = {
        "broke a constraint": len(runs.good) - len(runs.feasible),
        "ran at another fidelity and cannot be the answer": sum(
            bool(t.fidelity) for t in runs.trials
        ),
        "came from the cache": 0 if result.offline else sum(t.cached for t in runs.trials),
    }
    text += "".join(f", {count:,} {what}" for what, count in counts.items() if count) + "."
    if count := len(result.earlier):
        text += f" The store had {counted(count, 'further result')} in this space, at no cost."
    if result.offline:
        return " ".join([text, *summary.replay_lines(result)])
    if busy := sum(trial.duration for trial in runs.timed):
        text += f" Simulating took {duration(busy)} in all, and the study {duration(runs.elapsed)}."
    return text
