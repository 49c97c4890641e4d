"""The formats of numbers, durations, lists and designs in text."""

import math
from collections.abc import Mapping, Sequence
from typing import Any


def rounded(value: Any, interval: tuple[float, float] | None = None) -> str:
    """Return a number rounded for reading, with enough digits to resolve its `interval`."""
    width = interval[1] - interval[0] if interval else 0
    has_width = value and 0 < width < math.inf
    needed = 3 + int(math.log10(abs(value)) - math.log10(width)) if has_width else 0
    return f"{value:.{min(max(6, needed), 17)}g}"


def within(
    value: float, bounds: tuple[float, float], interval: tuple[float, float] | None = None
) -> str:
    """As `rounded`, with more digits where those would put the value across one of the bounds."""
    low, high = bounds
    texts = (rounded(value, interval), *(f"{value:.{digits}g}" for digits in range(7, 18)))
    return next(t for t in texts if (low <= float(t) <= high) == (low <= value <= high))


def unrounded(number: float) -> str:
    """Return the shortest text that is exactly this number."""
    return repr(number).removesuffix(".0")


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


def duration(seconds: float) -> str:
    for unit, size in (("d", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.{1 if seconds < 10 * size else 0}f} {unit}"
    return f"{seconds:.0f} s" if seconds >= 10 else f"{seconds:.2g} s" if seconds > 0.01 else "0 s"


def megabytes(size: int) -> str:
    """Return a size in bytes as MB, in which `archive_mb` is given too."""
    amount = size / 2**20
    return f"{amount:.0f} MB" if amount >= 10 else f"{amount:.2g} MB"


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def plugin_names(labels: Mapping[str, str]) -> str:
    """Return a study's plugins as in "auto on python". A study by ask and tell has no simulator."""
    return " on ".join(filter(None, [labels.get("optimizer"), labels.get("simulator")]))


def listed(words: Sequence[str], most: int | None = None) -> str:
    """Join words as in "a, b and c", or as in "a, b and 7 more" if there are over `most`."""
    if most and len(words) > most:
        words = [*words[: most - 1], f"{len(words) - most + 1} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def listing(entries: Mapping[str, str]) -> list[str]:
    """Return indented `name = value` lines."""
    width = max(map(len, entries), default=0)
    return [f"  {name:<{width}} = {text}" for name, text in entries.items()]


def columns(rows: list[list[str]]) -> list[str]:
    """Return indented lines with aligned columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
