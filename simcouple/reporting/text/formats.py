"""The formats of numbers, durations, lists and designs in text."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from simcouple.interfaces.candidate import Candidate
from simcouple.problem.problem import Problem


def rounded(value: Any, interval: tuple[float, float] | None = None) -> str:
    """Return a number rounded for reading, with enough digits to resolve its `interval`."""
    width = interval[1] - interval[0] if interval else 0
    has_width = value and 0 < width < math.inf
    needed = 3 + int(math.log10(abs(value)) - math.log10(width)) if has_width else 0
    return f"{value:.{min(max(6, needed), 17)}g}"


def span(values: Sequence[float]) -> tuple[float, float]:
    """Return the values' range. Given to `rounded`, it keeps close values distinguishable."""
    return min(values), max(values)


def rounded_up(bound: float) -> str:
    """Return a positive bound, rounded up to two digits."""
    unit = 10.0 ** (math.floor(math.log10(bound)) - 1)
    return rounded(math.ceil(bound / unit) * unit)


def in_full(value: Any) -> str:
    """Return a parameter's value with all its digits, so that it can be typed back in."""
    if isinstance(value, bool):
        return str(value).lower()
    return value if isinstance(value, str) and value.isprintable() and value else repr(value)


def brief(value: Any) -> str:
    """Return a parameter's value, rounded for a table."""
    return rounded(value) if isinstance(value, float) else in_full(value)


def duration(seconds: float) -> str:
    for unit, size in (("d", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.{1 if seconds < 10 * size else 0}f} {unit}"
    return f"{seconds:.0f} s" if seconds >= 10 else f"{seconds:.2g} s" if seconds > 0.01 else "0 s"


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def listed(words: Sequence[str], most: int | None = None) -> str:
    """Join words as in "a, b and c", or as in "a, b and 7 more" if there are over `most`."""
    if most and len(words) > most:
        words = [*words[: most - 1], f"{len(words) - most + 1} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def objective_names(problem: Problem, candidate: Candidate) -> list[str]:
    return [objective.name for objective in problem.objectives] or list(candidate.outputs)


def headline(problem: Problem, candidate: Candidate) -> str:
    """Return a design's objective values, as in "drag = 0.31, mass = 12"."""
    outputs, intervals = candidate.outputs, candidate.intervals
    names = objective_names(problem, candidate)
    return ", ".join(f"{name} = {rounded(outputs[name], intervals.get(name))}" for name in names)


def violations(problem: Problem, candidate: Candidate) -> str:
    """Return a sentence on the output constraints that a design breaks."""
    broken = []
    for limit in problem.limits:
        if limit.violation(value := candidate.outputs[limit.name]):
            low, high = limit.bounds
            side, bound = ("above", high) if value > high else ("below", low)
            shown = rounded(value, span([value, bound]))
            broken.append(f"{limit.name} is {shown}, {side} {bound:g}")
    return f"At this design, {'; '.join(broken)}."


def design_row(design: Candidate, outputs: Sequence[str], params: Sequence[str]) -> list[str]:
    """Return a table row with these outputs of a design, and then these parameters."""
    return [rounded(design.outputs[n]) for n in outputs] + [brief(design.params[n]) for n in params]


def listing(entries: Mapping[str, str]) -> list[str]:
    """Return indented `name = value` lines."""
    width = max(map(len, entries), default=0)
    return [f"  {name:<{width}} = {text}" for name, text in entries.items()]


def columns(rows: list[list[str]]) -> list[str]:
    """Return indented lines with aligned columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
