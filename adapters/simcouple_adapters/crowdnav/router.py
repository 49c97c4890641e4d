"""The central router, which learns travel times from the reports of the smart cars."""

import math
from dataclasses import dataclass

import numpy as np

import simcouple as sc
from simcouple.toolkit import Array
from simcouple_adapters.crowdnav.road_network import RoadNetwork

_MEAN_WEIGHT = 140
"""The weight of an edge's mean against a new report. It falls by one for each second of age."""
_MIN_COST = 0.01
"""Exploring could make a cost negative, which Dijkstra's algorithm does not allow."""
_MAX_CARS, _MAX_EDGES = 32, 30_000
"""The size of one search, in which each car has a copy of the edges. A larger one is no faster."""


@dataclass(frozen=True)
class Policy:
    """The router's seven parameters. The defaults are those of the original CrowdNav."""

    route_randomization: float = 0.0
    exploration_percentage: float = 0.0
    static_info_weight: float = 1.0
    dynamic_info_weight: float = 1.0
    exploration_weight: float = 10.0
    data_freshness_threshold: int = 100
    rerouting_frequency: int = 60

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            least = 1 if name in ("data_freshness_threshold", "rerouting_frequency") else 0
            if not isinstance(value, int | float) or value < least:
                raise sc.InputError(f"must be a number from {least} up, not {value!r}.", name)
        if self.exploration_percentage > 1:
            raise sc.InputError("is a share, at most 1: 30% is 0.3.", "exploration_percentage")


class Router:
    """Routes the smart cars by a blend of free-flow and observed travel times.

    For each edge, `durations` holds the mean observed time, and `reported` the last report's time.
    """

    def __init__(self, roads: RoadNetwork, policy: Policy, rng: np.random.Generator) -> None:
        self.roads, self.policy, self._rng = roads, policy, rng
        self.durations = roads.free_flow.copy()
        self.reported = np.full(len(roads.names), -math.inf)

    def report(self, edge: int, duration: float, now: float) -> None:
        """Update an edge's mean travel time with one observation."""
        weight = max(1.0, _MEAN_WEIGHT - (now - self.reported.item(edge)))
        self.durations[edge] = (weight * self.durations.item(edge) + duration) / (weight + 1)
        self.reported[edge] = now

    def routes(self, known: list[list[int]], now: float) -> list[list[int]]:
        """Return for each car the cheapest route between the ends of its `known` route."""
        size = min(_MAX_CARS, math.ceil(_MAX_EDGES / len(self.durations)))
        groups = [known[first : first + size] for first in range(0, len(known), size)]
        found = (self.roads.cheapest(self._costs(len(group), now), group) for group in groups)
        return [route for group in found for route in group]

    def _costs(self, cars: int, now: float) -> Array:
        """Return costs of shape (cars, edges). Observed times fade into static ones as they age."""
        policy, static = self.policy, self.roads.free_flow
        if policy.route_randomization:
            static = static * self._rng.normal(1, policy.route_randomization, (cars, len(static)))
        explores = self._rng.random((cars, 1)) < policy.exploration_percentage
        static = policy.static_info_weight * np.maximum(1, static)
        static = static - explores * policy.exploration_weight
        staleness = np.minimum(1, (now - self.reported) / policy.data_freshness_threshold)
        fresh = (1 - staleness) * policy.dynamic_info_weight * self.durations
        costs: Array = fresh + staleness * static
        return np.maximum(_MIN_COST, costs)
