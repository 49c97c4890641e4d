"""The syntax tree of an expression, with limits on its size."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import simcouple as sc

MAX_DEPTH = 100
MAX_NODES = 20_000

VARYING = frozenset({"count", "fired", "token", "now", "total", "measure"})
"""The kinds of leaves whose values change during a run."""


@dataclass(frozen=True, slots=True)
class Node:
    """An operation with its arguments, or a leaf with a `value`.

    `reads` holds the leaves below it that vary during a run, as pairs of `op` and `value`.
    """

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
        """Return the values of the leaves of kind `op`: for "count", the places that it reads."""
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
