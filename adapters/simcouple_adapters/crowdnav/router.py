"""The central router, which learns from the smart cars' reports."""

import math
from dataclasses import dataclass

import numpy as np

import simcouple as sc
from simcouple.toolkit import Array
from simcouple_adapters.crowdnav.road_network import RoadNetwork

_MEAN_WEIGHT = 140
"""A street's mean counts as so many reports, less one for each second since the last."""
_MIN_COST = 0.01
"""Exploring could make a cost negative, which Dijkstra's algorithm does not allow."""
_MAX_CARS, _MAX_EDGES = 32, 30_000
"""In one search, where each car has its own copy of the streets. More saves no time."""


@dataclass(frozen=True)
class Policy:
    """The seven parameters, with the settings that the original starts from."""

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
    """Knows each street's mean of observed `durations`, and when it was last `reported`."""

    def __init__(self, roads: RoadNetwork, policy: Policy, rng: np.random.Generator) -> None:
        self.roads, self.policy, self._rng = roads, policy, rng
        self.durations = roads.free_flow.copy()
        self.reported = np.full(len(roads.names), -math.inf)

    def report(self, edge: int, duration: float, now: float) -> None:
        weight = max(1.0, _MEAN_WEIGHT - (now - self.reported.item(edge)))
        self.durations[edge] = (weight * self.durations.item(edge) + duration) / (weight + 1)
        self.reported[edge] = now

    def routes(self, known: list[list[int]], now: float) -> list[list[int]]:
        """For each car, the cheapest route between the ends of the one that it has."""
        size = min(_MAX_CARS, math.ceil(_MAX_EDGES / len(self.durations)))
        groups = [known[first : first + size] for first in range(0, len(known), size)]
        found = (self.roads.cheapest(self._costs(len(group), now), group) for group in groups)
        return [route for group in found for route in group]

    def _costs(self, cars: int, now: float) -> Array:
        """For each car and street: the observed duration while it is fresh, else the static one."""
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
