"""The report's first section, which states the answer in words."""

import operator

from simcouple.interfaces.candidate import Candidate
from simcouple.interfaces.stop_reason import StopReason
from simcouple.interfaces.trial import point_key
from simcouple.problem.hypervolume import most_balanced
from simcouple.problem.objectives import Objective
from simcouple.problem.space import Params
from simcouple.reporting.budget_advice import budget_advice
from simcouple.reporting.html.report import Section
from simcouple.reporting.study_data import StudyData
from simcouple.reporting.text import formats, summary
from simcouple.reporting.text.formats import counted, duration, in_full, rounded, span


def answer(data: StudyData, start: Params | None) -> Section:
    """Return the section with the best design, how sure it is, and what the study cost."""
    result = data.result
    facts: dict[str, str | list[str]] = {}
    if best := result.best:
        lead = summary.verdict_line(result, best)
    elif result.closest:
        values = formats.headline(data.problem, result.closest)
        lead = f"{summary.closest_line(result.closest)} {values}"
        facts["Broken constraints"] = formats.violations(data.problem, result.closest)
    else:
        lead = summary.nothing_line(result)
    if result.stop_reason == StopReason.REVISED:
        facts["Out of date"] = summary.REVISED
    if shown := best or result.closest:
        facts["Design"] = [f"{n} = {in_full(v)}" for n, v in shown.params.items()]
        named = {objective.name for objective in data.objectives}
        others = {n: v for n, v in shown.outputs.items() if n not in named}
        facts["Other outputs"] = [f"{n} = {rounded(v)}" for n, v in others.items()]
    facts["Target"] = [
        f"{o.name} = {rounded(o.target)}" for o in data.objectives if o.sense == "target"
    ]
    if best:
        facts["How sure"] = _how_sure(data, best)
        facts["Against the start"] = _against_start(data, best, start)
    facts["No effect"] = " ".join(result.no_effect.values()).replace("`", "")
    facts["Cost"] = _cost(data)
    facts["Would more evaluations help?"] = budget_advice(data)[1].replace("`", "")
    return Section("The answer", lead, {label: fact for label, fact in facts.items() if fact})


def _how_sure(data: StudyData, best: Candidate) -> str:
    result = data.result
    lines = summary.assurances(result, best)
    if result.pareto:
        lines.insert(0, _place_on_front(result.pareto, best))
    if not data.problem.stochastic:
        lines += _against_the_others(data, best)
    elif best.pcs is None:
        lines.append("The simulator is noisy, and no probability of being the best is known.")
    return " ".join(lines).replace("`", "")


def _place_on_front(front: list[Candidate], best: Candidate) -> str:
    if all(point.params != best.params for point in front):
        return "It is the optimizer's choice, but it is not on the Pareto front."
    if len(front) == 1:
        return "It is the only design on the Pareto front."
    is_balanced = front[most_balanced([point.losses for point in front])].params == best.params
    rank = "the most balanced of" if is_balanced else "the optimizer's choice among"
    return f"It is {rank} the {len(front)} designs on the Pareto front."


def _against_the_others(data: StudyData, best: Candidate) -> list[str]:
    """Return sentences that compare the best design with the others, in a study without noise."""
    rivals = [trial for trial in data.known if trial.feasible]
    if any(all(map(operator.lt, rival.losses, best.losses)) for rival in rivals):
        return ["The optimizer chose it, although another trial is better."]
    if data.untried == 0:
        failed = f", but {data.result.failed:,} of the trials failed" * bool(data.result.failed)
        return [f"Every {'allowed ' * bool(data.problem.rules)}design has been tried{failed}."]
    within = " that meet the constraints" * bool(data.problem.limits)
    better = "better in every objective" if data.result.pareto else "better"
    return [
        f"Of {counted(len(rivals), 'trial')}{within}, none is {better}, but a design that was "
        "not tried may be. The study assumes that the outputs are free of noise."
    ]


def _against_start(data: StudyData, best: Candidate, start: Params | None) -> str:
    """Return sentences that compare the best design with the start, or the first feasible one."""
    first = data.points.get(point_key(start)) if start else None
    preface = "Your start design has no successful trial. " * bool(start and not first)
    which = "your start design" if first else "the first feasible design"
    oldest = next((trial for trial in data.known if trial.feasible), data.known[0])
    first = first or data.points[point_key(oldest.params)]
    if first.params == best.params:
        if data.problem.stochastic or data.result.pareto:
            return f"{preface}The answer is {which}."
        return f"{preface}Nothing better than {which} has been found."
    changes = "; ".join(_change(goal, i, first, best) for i, goal in enumerate(data.objectives))
    text = f"{preface}Compared with {which} (trial {first.trials[0].number}), {changes}."
    if not first.feasible:
        text += " The start design breaks a constraint."
    if data.problem.stochastic:
        text += f" The start design's value is from {counted(first.replications, 'noisy run')}."
    return text


def _change(goal: Objective, index: int, first: Candidate, best: Candidate) -> str:
    before, after = first.outputs[goal.name], best.outputs[goal.name]
    gain = first.losses[index] - best.losses[index]
    has_scale = before * after > 0 and goal.sense != "target"
    share = f" ({100 * abs(gain / before):.4g}%)" if has_scale else ""
    way = "closer to the target" if goal.sense == "target" else "better"
    size = f"{way if gain > 0 else 'worse'} by {abs(gain):.4g}{share}" if gain else "no change"
    ends = " to ".join(rounded(value, span([before, after])) for value in (before, after))
    return f"{goal.name} went from {ends}: {size}"


def _cost(data: StudyData) -> str:
    result = data.result
    text = f"{counted(result.evaluations, 'evaluation')}, of which {result.failed:,} failed"
    at_other_fidelity = sum(bool(trial.fidelity) for trial in data.trials)
    counts = {
        "broke a constraint": len(data.good) - len(data.feasible),
        "ran at another fidelity and cannot be the answer": at_other_fidelity,
        "came from the cache": 0 if result.offline else sum(t.cached for t in data.trials),
    }
    text += "".join(f", {count:,} {what}" for what, count in counts.items() if count) + "."
    if count := len(result.earlier):
        text += f" It also used {counted(count, 'earlier trial')}, outside its budget."
    if result.offline:
        return " ".join([text, *summary.replay_lines(result)])
    if busy := sum(trial.duration for trial in data.timed):
        text += f" Simulating took {duration(busy)} in all, and the study {duration(data.elapsed)}."
    return text
