"""The road network as a graph, and shortest paths on it (Dijkstra, 1959)."""

import math
from importlib import import_module
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import block_diag, csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

import simcouple as sc
from simcouple.toolkit import Array

_CAR = "passenger"


class RoadNetwork:
    """The edges that cars can use, by number, with their free-flow travel times.

    `connections` holds the pairs of edges that a lane joins. Every edge can reach every other.
    """

    def __init__(self, names: list[str], free_flow: Array, connections: NDArray[np.int32]) -> None:
        self.names, self.free_flow, self._connections = names, free_flow, connections
        self.numbers = {name: number for number, name in enumerate(names)}
        self._graph = _graph(connections, len(names))
        self._copies: dict[int, csr_array[np.float64]] = {}

    @classmethod
    def of_network(cls, path: Path) -> Self:
        """Read a .net.xml. Keep its largest strongly connected component, so no car is trapped."""
        edges = import_module("sumolib.net").readNet(str(path)).getEdges()
        edges = [edge for edge in edges if edge.allows(_CAR)]
        numbers = {edge: number for number, edge in enumerate(edges)}
        pairs = [(numbers[a], numbers[b]) for a in edges for b in a.getAllowedOutgoing(_CAR)]
        connections = np.array(pairs, np.int32).reshape(-1, 2)
        _, parts = connected_components(_graph(connections, len(edges)), connection="strong")
        kept = parts == np.bincount(parts, minlength=1).argmax()
        if kept.sum() < 2:
            raise sc.SimulationError("the network has no streets on which a car can drive around")
        edges = [edge for edge, is_kept in zip(edges, kept, strict=True) if is_kept]
        speeds = [max(x.getSpeed() for x in edge.getLanes() if x.allows(_CAR)) for edge in edges]
        return cls(
            [edge.getID() for edge in edges],
            np.array([edge.getLength() for edge in edges]) / speeds,
            (np.cumsum(kept, dtype=np.int32) - 1)[connections[kept[connections].all(axis=1)]],
        )

    @classmethod
    def load(cls, path: Path) -> Self:
        with np.load(path) as saved:
            return cls(saved["names"].tolist(), saved["free_flow"], saved["turns"])

    def save(self, path: Path) -> None:
        np.savez(path, names=self.names, free_flow=self.free_flow, turns=self._connections)

    def fastest(self, start: int, target: int) -> list[int]:
        """Return the fastest route at free flow, including its first and last edge."""
        return self._search(self.free_flow[None], [[start, target]], math.inf)[0]

    def cheapest(self, costs: Array, known: list[list[int]]) -> list[list[int]]:
        """Return for each row of `costs` the cheapest route between the ends of a `known` route.

        The cost of the known route bounds the search.
        """
        bounds = [row[route].sum() for row, route in zip(costs, known, strict=True)]
        return self._search(costs / np.array(bounds)[:, None], known, limit=1.0)

    def _search(self, costs: Array, ends: list[list[int]], limit: float) -> list[list[int]]:
        """Find a route for each row of `costs`, in one search over disjoint copies of the graph.

        A separate call to SciPy for each route would cost more than the search itself.
        """
        if len(costs) not in self._copies:
            self._copies[len(costs)] = block_diag([self._graph] * len(costs), format="csr")
        graph, offsets = self._copies[len(costs)], range(0, costs.size, len(self.names))
        graph.data = costs.take(graph.indices)
        starts = [offset + route[0] for offset, route in zip(offsets, ends, strict=True)]
        _, before, _ = dijkstra(
            graph, indices=starts, return_predecessors=True, limit=limit, min_only=True
        )
        routes = []
        for offset, start, (*_, target) in zip(offsets, starts, ends, strict=True):
            back = [offset + target]
            while back[-1] != start:
                back.append(before.item(back[-1]))
            routes.append([edge - offset for edge in reversed(back)])
        return routes


def _graph(connections: NDArray[np.int32], size: int) -> "csr_array[np.float64]":
    return csr_array((np.ones(len(connections)), tuple(connections.T)), shape=(size, size))
