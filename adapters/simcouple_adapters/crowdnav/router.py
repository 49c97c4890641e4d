"""The central router, which learns from the smart cars' reports."""

import math
from dataclasses import dataclass
from itertools import chain

import numpy as np

import simcouple as sc
from simcouple.toolkit import Array
from simcouple_adapters.crowdnav.streets import Streets

_MEMORY = 140
"""A street's mean counts as so many reports, less one for each second since the last."""
_LEAST_COST = 0.01
"""Exploring could make a cost negative, which Dijkstra's algorithm does not allow."""
_MOST_CARS, _MOST_STREETS = 32, 30_000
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

    def __init__(self, streets: Streets, policy: Policy, rng: np.random.Generator) -> None:
        self.streets, self.policy, self._rng = streets, policy, rng
        self.durations = streets.free_flow.copy()
        self.reported = np.full(len(streets.names), -math.inf)

    def report(self, street: int, duration: float, now: float) -> None:
        weight = max(1.0, _MEMORY - (now - self.reported.item(street)))
        self.durations[street] = (weight * self.durations.item(street) + duration) / (weight + 1)
        self.reported[street] = now

    def routes(self, known: list[list[int]], now: float) -> list[list[int]]:
        """For each car, the cheapest route between the ends of the one that it has."""
        size = min(_MOST_CARS, math.ceil(_MOST_STREETS / len(self.durations)))
        groups = [known[first : first + size] for first in range(0, len(known), size)]
        found = (self.streets.cheapest(self._costs(len(group), now), group) for group in groups)
        return list(chain.from_iterable(found))

    def _costs(self, cars: int, now: float) -> Array:
        """For each car and street: the observed duration while it is fresh, else the static one."""
        policy, static = self.policy, self.streets.free_flow
        if policy.route_randomization:
            static = static * self._rng.normal(1, policy.route_randomization, (cars, len(static)))
        explores = self._rng.random((cars, 1)) < policy.exploration_percentage
        static = policy.static_info_weight * np.maximum(1, static)
        static = static - explores * policy.exploration_weight
        staleness = np.minimum(1, (now - self.reported) / policy.data_freshness_threshold)
        fresh = (1 - staleness) * policy.dynamic_info_weight * self.durations
        costs: Array = fresh + staleness * static
        return np.maximum(_LEAST_COST, costs)
