"""A design, its outputs and its limits as text, with units and no more digits than they need."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from decimal import ROUND_DOWN, ROUND_HALF_EVEN, ROUND_UP, Context

from simcouple.interfaces.candidate import Candidate
from simcouple.problem.cases import split_name
from simcouple.problem.parameters import Real
from simcouple.problem.problem import Problem
from simcouple.problem.space import Params
from simcouple.problem.units import unit_of
from simcouple.reporting.text.formats import in_full, rounded, span, unrounded, within
from simcouple.study.results.limit_margins import LimitMargin, limit_margins
from simcouple.study.results.result import Result

_DIGITS, _MOST_TO_TELL_APART = 6, 12
_LISTED_CASES = 6
"""With more cases, an output is shown by its smallest and largest value."""
_LISTED_BREACHES = 6


def with_unit(problem: Problem, name: str, text: str) -> str:
    return f"{text} {unit}" if (unit := unit_of(problem, name)) else text


def design_texts(
    problem: Problem, params: Params, values: Mapping[str, str] | None = None
) -> dict[str, str]:
    """Return each parameter's value with its unit, and a vector's as one list.

    `values` are the texts of the single values. By default they are `rounded_design`'s.
    """
    space, values, texts = problem.space, values or rounded_design(problem, params), {}
    for name in space.nest(params):
        elements = space.vectors.get(name, [name])
        shown = [values[element] for element in elements]
        are_idle = [not space.is_active(element, params) for element in elements]
        is_alike = len({unit_of(problem, element) for element in elements}) == 1
        for index, element in enumerate(elements):
            shown[index] = shown[index] if is_alike else with_unit(problem, element, shown[index])
            shown[index] += " (inactive)" * (are_idle[index] and not all(are_idle))
        text = f"[{', '.join(shown)}]" if name in space.vectors else shown[0]
        text = with_unit(problem, elements[0], text) if is_alike else text
        texts[name] = text + " (inactive)" * all(are_idle)
    return texts


def answer_texts(result: Result, design: Candidate) -> dict[str, str]:
    """As `design_texts`, with the digits that tell it from designs that did visibly otherwise."""
    problem = result.problem
    own = (design.feasible, [rounded(loss) for loss in design.losses])
    trials = (trial for trial in (*result.earlier, *result.trials) if not trial.fidelity)
    near = (t for t in trials if _is_near(t.params, design.params) and t.params != design.params)
    others = [t.params for t in near if (t.feasible, [rounded(x) for x in t.losses]) != own]
    return design_texts(problem, design.params, rounded_design(problem, design.params, others))


def rounded_design(
    problem: Problem, params: Params, others: Sequence[Params] = ()
) -> dict[str, str]:
    """Return the values with the fewest digits, from six, that leave the design what it is.

    The rounded design keeps its bounds, meets the same conditions, and is none of the `others`.
    """
    space = problem.space
    exact = {name: in_full(value) for name, value in params.items()}
    names = [n for n, v in params.items() if isinstance(v, float) and _is_continuous(problem, n)]
    rules = [rule for rule in problem.rules if not rule.equalities]
    conditional = [name for name, parameter in space.items() if parameter.when]

    def conditions(design: Params) -> list[object]:
        return [
            *(r.holds(design) for r in rules),
            *(space.is_active(n, design) for n in conditional),
        ]

    def cut(design: Params, digits: int, rounding: str) -> Params:
        return design | {n: _cut(problem, n, design[n], digits, rounding) for n in names}

    wanted = conditions(params)
    for digits in range(_DIGITS, 17):
        # A design on the edge of a condition may stay inside only if it is rounded one way.
        for rounding in (ROUND_HALF_EVEN, ROUND_DOWN, ROUND_UP):
            shown = cut(params, digits, rounding)
            typed = shown if space.solved else space.complete(shown)
            rivals = (cut(other, digits, rounding) for other in others)
            if digits < _MOST_TO_TELL_APART and shown in rivals:
                break
            if conditions(shown) == wanted == conditions(typed):
                return exact | {name: unrounded(shown[name]) for name in names}
    return exact


def _is_continuous(problem: Problem, name: str) -> bool:
    return problem.space[name].count is None or name in problem.space.derived


def _cut(problem: Problem, name: str, value: float, digits: int, rounding: str) -> float:
    """Round a value, with more digits for a narrow range or where it would leave its bounds."""
    if not isinstance(value, float):
        return value
    low, high = -math.inf, math.inf
    if isinstance(parameter := problem.space[name], Real) and value:
        low, high = parameter.low, parameter.high
        digits += max(0, int(math.log10(abs(value)) - math.log10(high - low)))
    for precision in range(digits, 17):
        short = float(Context(precision, rounding).create_decimal(repr(value)))
        if (low <= short <= high) == (low <= value <= high):
            return short
    return value


def _is_near(one: Params, other: Params) -> bool:
    return all(
        value == other[name]
        or (isinstance(value, float) and abs(value - (other[name] or 0)) <= 2e-5 * abs(value))
        for name, value in one.items()
        if not isinstance(other[name], str) or not isinstance(value, float)
    )


def design_cells(
    problem: Problem, designs: Sequence[Params], names: Sequence[str]
) -> list[list[str]]:
    """Return these parameters of each design as the cells of a table, in which rows differ."""
    rows = []
    for params in designs:
        others = [other for other in designs if other != params and _is_near(other, params)]
        values = rounded_design(problem, params, others)
        rows.append(
            [values[n] if problem.space.is_active(n, params) else "inactive" for n in names]
        )
    return rows


def output_number(
    problem: Problem, name: str, value: float, interval: tuple[float, float] | None = None
) -> str:
    """Return an output's value, rounded but never across its limit."""
    limit = next((limit for limit in problem.limits if limit.name == name), None)
    return within(value, limit.bounds, interval) if limit else rounded(value, interval)


def output_texts(
    problem: Problem, outputs: Mapping[str, float], without: Collection[str] = ()
) -> dict[str, str]:
    """Return each output with its unit. With many cases, it has one entry for all of them."""
    groups: dict[str, list[str]] = {}
    for name in outputs:
        stem, case = split_name(name, problem.cases)
        groups.setdefault(f"{stem}.*" if case else name, []).append(name)

    def text(name: str) -> str:
        return with_unit(problem, name, output_number(problem, name, outputs[name]))

    texts: dict[str, str] = {}
    for label, names in groups.items():
        if len(names) <= _LISTED_CASES:
            texts |= {name: text(name) for name in names if name not in without}
            continue
        low, high = (pick(names, key=outputs.__getitem__) for pick in (min, max))
        ends = (f"{text(name)} ({name.rpartition('.')[2]})" for name in (low, high))
        is_same = outputs[low] == outputs[high]
        texts[label] = f"{text(low) if is_same else ' to '.join(ends)} in {len(names)} cases"
    return texts


def limit_texts(
    problem: Problem,
    outputs: Mapping[str, float],
    wanted: Callable[[LimitMargin], bool] = lambda _: True,
) -> dict[str, str]:
    """Return each limit once, as in "198 MPa in case lift (at most 200, margin 2)"."""
    texts = {}
    for name, each in limit_margins(problem, outputs).items():
        sides = {"at least": each.limit.min, "at most": each.limit.max}
        bounds = " and ".join(f"{w} {unrounded(b)}" for w, b in sides.items() if b is not None)
        size = float(f"{abs(each.margin):.3g}")
        margin = f"{'margin' if each.margin >= 0 else 'broken by'} {size:g}"
        if wanted(each):
            texts[name] = f"{_governing(problem, each)} ({bounds}, {margin})"
    return texts


def _governing(
    problem: Problem, each: LimitMargin, interval: tuple[float, float] | None = None
) -> str:
    value = with_unit(problem, each.limit.name, within(each.value, each.limit.bounds, interval))
    return f"{value} in case {each.case}" if each.case else value


def violations(problem: Problem, candidate: Candidate) -> str:
    """Return a sentence on the output constraints that a design breaks."""
    broken = []
    for name, each in limit_margins(problem, candidate.outputs).items():
        if each.margin < 0:
            low, high = each.limit.bounds
            side, bound = ("above", high) if each.value > high else ("below", low)
            shown = _governing(problem, each, span([each.value, bound]))
            broken.append(f"{name} is {shown}, {side} {unrounded(bound)}")
    if len(broken) > _LISTED_BREACHES:
        broken[_LISTED_BREACHES - 1 :] = [
            f"and {len(broken) - _LISTED_BREACHES + 1} more are broken"
        ]
    return f"At this design, {'; '.join(broken)}."


def other_outputs(problem: Problem, design: Candidate, shown: Iterable[str]) -> dict[str, str]:
    """Return `output_texts` without those `shown` already, and those that `limit_texts` has."""
    limited = limit_margins(problem, design.outputs)
    return output_texts(problem, design.outputs, {*shown, *limited})


def objective_names(problem: Problem, candidate: Candidate) -> list[str]:
    return [objective.name for objective in problem.objectives] or list(candidate.outputs)


def headline(problem: Problem, candidate: Candidate) -> str:
    """Return a design's objective values, as in "drag = 0.31, mass = 12 kg"."""
    outputs, intervals = candidate.outputs, candidate.intervals
    return ", ".join(
        f"{n} = {with_unit(problem, n, output_number(problem, n, outputs[n], intervals.get(n)))}"
        for n in objective_names(problem, candidate)
    )


def design_rows(
    problem: Problem, designs: Sequence[Candidate], outputs: Sequence[str], params: Sequence[str]
) -> list[list[str]]:
    """Return a table row for each design, with these outputs and then these parameters."""
    cells = design_cells(problem, [design.params for design in designs], params)
    return [
        [*(output_number(problem, name, design.outputs[name]) for name in outputs), *own]
        for design, own in zip(designs, cells, strict=True)
    ]
