"""The streets that cars can use, and the cheapest ways between them."""

import math
from importlib import import_module
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

import simcouple as sc
from simcouple.toolkit import Array

_CAR = "passenger"


class Streets:
    """Streets by number. Each can be reached from every other, by the `turns` that lanes allow."""

    def __init__(self, names: list[str], free_flow: Array, turns: NDArray[np.int32]) -> None:
        self.names, self.free_flow, self._turns = names, free_flow, turns
        self.numbers = {name: number for number, name in enumerate(names)}
        self._graph = _graph(turns, len(names))

    @classmethod
    def of_network(cls, path: Path) -> Self:
        """Its largest strongly connected part, in which no car can be trapped."""
        edges = import_module("sumolib.net").readNet(str(path)).getEdges()
        edges = [edge for edge in edges if edge.allows(_CAR)]
        numbers = {edge: number for number, edge in enumerate(edges)}
        pairs = [(numbers[a], numbers[b]) for a in edges for b in a.getAllowedOutgoing(_CAR)]
        turns = np.array(pairs, np.int32).reshape(-1, 2)
        _, parts = connected_components(_graph(turns, len(edges)), connection="strong")
        kept = parts == np.bincount(parts, minlength=1).argmax()
        if kept.sum() < 2:
            raise sc.SimulationError("the network has no streets on which a car can drive around")
        edges = [edge for edge, is_kept in zip(edges, kept, strict=True) if is_kept]
        speeds = [max(x.getSpeed() for x in edge.getLanes() if x.allows(_CAR)) for edge in edges]
        return cls(
            [edge.getID() for edge in edges],
            np.array([edge.getLength() for edge in edges]) / speeds,
            (np.cumsum(kept, dtype=np.int32) - 1)[turns[kept[turns].all(axis=1)]],
        )

    @classmethod
    def load(cls, path: Path) -> Self:
        with np.load(path) as saved:
            return cls(saved["names"].tolist(), saved["free_flow"], saved["turns"])

    def save(self, path: Path) -> None:
        np.savez(path, names=self.names, free_flow=self.free_flow, turns=self._turns)

    def cheapest(self, costs: Array, start: int, target: int, bound: float = math.inf) -> list[int]:
        """The route, with both its ends. A `bound` on its cost after the start saves time."""
        np.take(costs, self._graph.indices, out=self._graph.data)
        _, (before,) = dijkstra(self._graph, indices=[start], return_predecessors=True, limit=bound)
        route = [target]
        while route[-1] != start:
            route.append(before.item(route[-1]))
        return route[::-1]


def _graph(turns: NDArray[np.int32], size: int) -> "csr_array[np.float64]":
    return csr_array((np.ones(len(turns)), (turns[:, 0], turns[:, 1])), shape=(size, size))
