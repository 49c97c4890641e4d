"""Python models that each use a feature whose inner form differs between Python's versions."""

import enum
import functools
import re
from dataclasses import dataclass, field
from typing import NamedTuple


@dataclass(frozen=True)
class Spring:
    stiffness: float = 2.0
    loads: list[float] = field(default_factory=list)

    def energy(self, x):
        return self.stiffness * x**2 / 2 + sum(self.loads)


class Point(NamedTuple):
    x: float
    y: float = 1.0


class Gear(enum.Enum):
    LOW = 1
    HIGH = 3


SPRING = Spring(3.0, [0.5])
ORIGIN = Point(0.25)
DIGITS = re.compile(r"\d\.(\d)", re.ASCII)


def with_dataclass(x):
    return SPRING.energy(x) + Spring().energy(x)


def with_namedtuple(x):
    return abs(Point(x).x - ORIGIN.x)


def with_enum(x):
    return x * (Gear.HIGH if x > 0.5 else Gear.LOW).value


def with_fstring(x):
    digits = 3
    return float(f"{x:.2f}") + float(f"{x:>{digits + 5}.{digits}f}") + len(f"x = {x!r}")


def with_regex(x):
    return int(DIGITS.match(format(x, "f"))[1])


def scaled(factor, x, offset):
    return factor * x + offset


with_partial = functools.partial(scaled, 2.0, offset=1.0)

double, halve = lambda x: 2 * x, lambda x: x / 2


def with_lambdas(x):
    return double(x) - halve(x)
