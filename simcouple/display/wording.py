"""Numbers, durations and points in words."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from simcouple.contracts.candidate import Candidate
from simcouple.problem.problem import Problem


def figure(value: Any, interval: tuple[float, float] | None = None) -> str:
    """An output, rounded for reading, but never so far that its interval would vanish."""
    width = interval[1] - interval[0] if interval else 0
    needed = (
        3 + int(math.log10(abs(value)) - math.log10(width)) if value and 0 < width < math.inf else 0
    )
    return f"{value:.{min(max(6, needed), 17)}g}"


def span(values: Sequence[float]) -> tuple[float, float]:
    """As an interval for `figure`, it keeps values apart that lie close together."""
    return min(values), max(values)


def rounded_up(bound: float) -> str:
    """A positive bound to two digits."""
    unit = 10.0 ** (math.floor(math.log10(bound)) - 1)
    return figure(math.ceil(bound / unit) * unit)


def setting(value: Any) -> str:
    """A parameter's value in full, so that it can be typed back in."""
    if isinstance(value, bool):
        return str(value).lower()
    return value if isinstance(value, str) and value.isprintable() and value else repr(value)


def brief(value: Any) -> str:
    """A parameter's value, rounded for a table."""
    return figure(value) if isinstance(value, float) else setting(value)


def duration(seconds: float) -> str:
    for unit, size in (("d", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.{1 if seconds < 10 * size else 0}f} {unit}"
    return f"{seconds:.0f} s" if seconds >= 10 else f"{seconds:.2g} s" if seconds > 0.01 else "0 s"


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def listed(words: Sequence[str], most: int | None = None) -> str:
    """As in "a, b and c", or "a, b and 7 more"."""
    if most and len(words) > most:
        words = [*words[: most - 1], f"{len(words) - most + 1} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def objective_names(problem: Problem, candidate: Candidate) -> list[str]:
    return [objective.name for objective in problem.objectives] or list(candidate.outputs)


def headline(problem: Problem, candidate: Candidate) -> str:
    names, intervals = objective_names(problem, candidate), candidate.intervals
    return ", ".join(
        f"{name} = {figure(candidate.outputs[name], intervals.get(name))}" for name in names
    )


def misses(problem: Problem, candidate: Candidate) -> str:
    """The limits that a point breaks."""
    broken = []
    for limit in problem.limits:
        if limit.violation(value := candidate.outputs[limit.name]):
            low, high = limit.bounds
            side, bound = ("above", high) if value > high else ("below", low)
            broken.append(
                f"{limit.name} is {figure(value, span([value, bound]))}, {side} {bound:g}"
            )
    return f"There, {'; '.join(broken)}."


def listing(entries: Mapping[str, str]) -> list[str]:
    """Indented `name = value` lines."""
    width = max(map(len, entries), default=0)
    return [f"  {name:<{width}} = {text}" for name, text in entries.items()]


def columns(rows: list[list[str]]) -> list[str]:
    """Indented lines with aligned columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
