"""How far a design is from each limit, and which case governs that."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from simcouple.problem.constraints import Limit
from simcouple.problem.problem import Problem

_EXTREME = re.compile(r"\s*(?:max|min|absmax)\(\s*(\w+)\s*\)\s*")


class LimitMargin(NamedTuple):
    """A limit at one design, in the `case` that has the smallest `margin`.

    The margin is the distance of the `value` from the nearer bound, and is negative beyond it.
    """

    limit: Limit
    value: float
    margin: float
    case: str | None

    def to_dict(self) -> dict[str, Any]:
        bounds = self.limit.describe()
        return {"value": self.value, **bounds, "margin": self.margin, "case": self.case}


def limit_margins(problem: Problem, outputs: Mapping[str, float]) -> dict[str, LimitMargin]:
    """Return each limit's margin. A limit that holds in every case appears once, without a case."""
    groups: dict[str, list[LimitMargin]] = {}
    for limit in (limit for limit in problem.limits if limit.name in outputs):
        (low, high), value = limit.bounds, outputs[limit.name]
        name, case = problem.derived.split(limit.name)
        case = case or _extreme_case(problem, name, outputs)
        found = LimitMargin(limit, value, min(value - low, high - value), case or None)
        groups.setdefault(name if name != limit.name else f"{name}.", []).append(found)
    margins = {}
    for name, group in groups.items():
        if len(group) == len(problem.cases) and not name.endswith("."):
            margins[name] = min(group, key=lambda each: each.margin)
        else:
            margins |= {margin.limit.name: margin for margin in group}
    return margins


def _extreme_case(problem: Problem, name: str, outputs: Mapping[str, float]) -> str:
    """Return the case that gives a formula such as `max(stress)` its value, if it is one."""
    if not (match := _EXTREME.fullmatch(problem.formulas.get(name, name))):
        return ""
    wanted = {outputs[name], -outputs[name]} if "absmax(" in match[0] else {outputs[name]}
    return next((c for c in problem.cases if outputs.get(f"{match[1]}.{c}") in wanted), "")
