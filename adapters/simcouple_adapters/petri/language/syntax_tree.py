"""An expression as a tree of limited size."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import simcouple as sc

MAX_DEPTH = 100
MAX_NODES = 20_000

VARYING = frozenset({"count", "fired", "token", "now", "total", "measure"})
"""The leaves whose value changes during a run."""


@dataclass(frozen=True, slots=True)
class Node:
    """`reads` holds the varying leaves below it, as pairs of operation and value."""

    op: str
    args: tuple["Node", ...] = ()
    value: Any = None
    reads: frozenset[tuple[str, Any]] = field(init=False, compare=False, repr=False)
    depth: int = field(init=False, compare=False, repr=False)
    size: int = field(init=False, compare=False, repr=False)

    def __post_init__(self) -> None:
        own = frozenset([(self.op, self.value)] if self.op in VARYING else ())
        object.__setattr__(self, "reads", own.union(*(arg.reads for arg in self.args)))
        object.__setattr__(self, "depth", 1 + max((arg.depth for arg in self.args), default=0))
        object.__setattr__(self, "size", 1 + sum(arg.size for arg in self.args))
        if self.depth > MAX_DEPTH:
            raise sc.InputError(f"nests deeper than {MAX_DEPTH} levels. Simplify it.")
        if self.size > MAX_NODES:
            raise sc.InputError(
                f"has more than {MAX_NODES} parts, with its definitions written out."
            )

    def read(self, op: str) -> list[Any]:
        """Which places, tokens, ... it reads."""
        return sorted((value for kind, value in self.reads if kind == op), key=str)

    def walk(self) -> Iterator["Node"]:
        yield self
        for arg in self.args:
            yield from arg.walk()


def constant(value: object) -> Node:
    return Node("constant", value=value)


def operation(op: str, *args: Node) -> Node:
    return Node(op, args)


ONE = constant(1)
ZERO = constant(0)
