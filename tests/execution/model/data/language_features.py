"""Models that use parts of Python whose insides differ from version to version."""

import abc
import collections
import contextlib
import dataclasses
import datetime
import decimal
import enum
import fractions
import functools
import logging
import math
import operator
import re
import types
import typing
from math import sin
from os.path import join
from pathlib import Path
from statistics import mean

WIDTH = 8


@dataclasses.dataclass
class Plain:
    length: float = 1.0
    holes: list = dataclasses.field(default_factory=list)

    def area(self):
        return 2 * self.length


@dataclasses.dataclass(frozen=True, order=True, slots=True)
class Frozen:
    length: float = 2.0


class Point(typing.NamedTuple):
    x: float
    y: float = 3.0

    def norm(self):
        return math.hypot(self.x, self.y)


Pair = collections.namedtuple("Pair", "left right")


class Mode(enum.Enum):
    FAST = 4
    SLOW = 5

    def doubled(self):
        return 2 * self.value


class Level(enum.IntEnum):
    LOW = enum.auto()


class Access(enum.Flag):
    READ = 1
    WRITE = 2


class Metal(enum.StrEnum):
    TIN = "tin"


class Options(typing.TypedDict):
    size: int


class Shape(abc.ABC):
    @abc.abstractmethod
    def area(self): ...

    @staticmethod
    def unit():
        return 6

    @classmethod
    def make(cls):
        return cls()


class Sized(typing.Protocol):
    def area(self): ...


T = typing.TypeVar("T")


class Square(Shape, Sized, typing.Generic[T]):
    __slots__ = ("side",)

    def __init__(self):
        super().__init__()
        self.side = 7

    @functools.cached_property
    def area(self):
        return self.side**2


@functools.total_ordering
class Ranked:
    def __lt__(self, other):
        return False


class Diverged(ValueError):
    pass


@contextlib.contextmanager
def quietly():
    yield 9


@functools.singledispatch
def convert(value):
    return value


@functools.cache
def cached(value):
    return value + 10


async def fetch(value):
    return value + 11


def formatted(x):
    return len(f"{x:.3f} {x:{WIDTH}} {x:>{WIDTH}.{2}} {x!r} {x=}")


def nested(x):
    class Local:
        factor = WIDTH

    return sum(Local.factor * v for v in [w + WIDTH for w in (x,)])


LAMBDAS = [lambda x: x + 12, lambda x: x + 13]

FEATURES = {
    "dataclass": Plain(1.5),
    "frozen dataclass": Frozen(),
    "NamedTuple": Point(1),
    "namedtuple": Pair(1, 2),
    "Enum": Mode.FAST,
    "IntEnum": Level.LOW,
    "Flag": Access.READ | Access.WRITE,
    "StrEnum": Metal.TIN,
    "library Enum": re.IGNORECASE,
    "TypedDict": Options,
    "class": Square(),
    "total_ordering": Ranked,
    "exception": Diverged("x"),
    "contextmanager": quietly,
    "singledispatch": convert,
    "cache": cached,
    "async": fetch,
    "f-string": formatted,
    "comprehension": nested,
    "two lambdas": LAMBDAS,
    "partial": functools.partial(formatted, 1),
    "regex": re.compile("a+", re.MULTILINE),
    "Fraction": fractions.Fraction(1, 3),
    "Decimal": decimal.Decimal("0.1"),
    "dates": [datetime.datetime(2020, 1, 2, tzinfo=datetime.UTC), datetime.timedelta(1)],
    "Counter": collections.Counter("aab"),
    "deque": collections.deque([1], 2),
    "OrderedDict": collections.OrderedDict(a=1),
    "defaultdict": collections.defaultdict(list, a=[1]),
    "namespace": types.SimpleNamespace(a=1),
    "range": [range(3), slice(1, 2), ...],
    "logger": logging.getLogger("model"),
    "itemgetter": operator.itemgetter(1),
    "library functions": [sin, join, mean, max, str.upper, dataclasses.replace],
    "library classes": [Path, collections.Counter, datetime.date, typing.Any],
    "path": Path("data/a.csv"),
    "type hints": [list[int], int | None, typing.Literal["a"]],
}
