"""The traffic of CrowdNav: a fixed number of cars that drive between random destinations."""

import json
import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import simcouple as sc
from simcouple_adapters.crowdnav.road_network import RoadNetwork
from simcouple_adapters.crowdnav.router import Policy, Router
from simcouple_adapters.sumo.xml_documents import read_xml, write_xml

SUMO_STATE = "sumo.xml"
_OWN_STATE = "city.json"

SUMO_OPTIONS = {
    "time-to-teleport": "120",
    # Ordinary cars are routed by free-flow times, so one contraction hierarchy serves them all.
    "routing-algorithm": "CH",
    "device.rerouting.adaptation-interval": "0",
    "device.rerouting.init-with-loaded-weights": "true",
    "no-warnings": "true",
    "no-step-log": "true",
}

_SHORTEST_TRIP, _ALLOWANCE, _WORST_OVERHEAD = 10, 1.1, 30.0
"""The overhead's definition: shorter trips count as 1, and the ratio is divided and capped."""
_REROUTING_STEP = 5
"""The seconds between reroutings. A longer step routes more cars in one search, but later."""
_GRIDLOCK_SECONDS = 4 * 3600
"""A run fails if no smart car arrives for this long."""


@dataclass(slots=True)
class SmartTrip:
    """The current trip of a smart car.

    `index` is the car's position in `route`, and is negative until it enters the network. `began`,
    `routed` and `entered` are the times of its start, its last routing and its entry to the current
    edge. A trip `is_inherited` if it was under way when the run started.
    """

    route: list[int]
    began: float
    routed: float
    free_flow: float
    index: int = -1
    entered: float = 0.0
    is_inherited: bool = False

    @property
    def ahead(self) -> list[int]:
        return self.route[self.index :]

    def overhead(self, now: float) -> float:
        """Return the trip's duration relative to its free-flow time, if it ends `now`."""
        duration = now - self.began
        if duration < _SHORTEST_TRIP:
            return 1.0
        return min(_WORST_OVERHEAD, duration / self.free_flow / _ALLOWANCE)


class City:
    """Drives the cars of one run. The router guides the first `smart` cars, and SUMO the others.

    Each car draws its destinations from its own random stream, so that a seed gives the same
    journeys under every policy. An ordinary car needs no call to SUMO between its arrivals.
    """

    def __init__(
        self, sumo: Any, roads: RoadNetwork, policy: Policy, cars: int, smart: int, seed: int
    ) -> None:
        self._sumo, self._roads, self._smart = sumo, roads, smart
        routing, *self._streams = np.random.default_rng(seed).spawn(cars + 1)
        self.router = Router(roads, policy, routing)
        self.trips: dict[str, SmartTrip] = {}
        self.now = float(sumo.simulation.getTime())
        self._targets: list[int] = []

    def populate(self) -> None:
        """Start a first trip for every car, on an empty network."""
        self._targets = [int(rng.integers(len(self._roads.names))) for rng in self._streams]
        for number in range(len(self._targets)):
            self._begin_trip(number)
        for trip in self.trips.values():
            trip.is_inherited = True

    def save(self, folder: Path) -> None:
        """Save SUMO's state and the router's, so that other runs can start from them."""
        self._sumo.simulation.saveState(str(folder / SUMO_STATE))
        _tidy_state(folder / SUMO_STATE)
        trips = {car: [t.began, t.routed, t.index, t.entered] for car, t in self.trips.items()}
        known = [self.router.durations.tolist(), self.router.reported.tolist()]
        (folder / _OWN_STATE).write_text(json.dumps([self._targets, trips, known]))

    def restore(self, folder: Path) -> None:
        """Load what `save` wrote. SUMO must have been started from that folder's `SUMO_STATE`."""
        self._targets, trips, known = json.loads((folder / _OWN_STATE).read_text())
        self.router.durations, self.router.reported = np.array(known)
        for car, (began, routed, index, entered) in trips.items():
            route = [self._roads.numbers[name] for name in self._sumo.vehicle.getRoute(car)]
            self.trips[car] = SmartTrip(route, began, routed, math.nan, index, entered, True)

    @property
    def inherited_share(self) -> float:
        """The share of the smart cars that are still on the trip that they had at the start."""
        return sum(trip.is_inherited for trip in self.trips.values()) / self._smart

    def overheads(self) -> Iterator[float]:
        """Simulate on, and yield the overhead of each smart trip that ends and is not inherited."""
        last_arrival = self.now
        while self.now - last_arrival < _GRIDLOCK_SECONDS:
            for trip in self._step():
                last_arrival = self.now
                if not trip.is_inherited:
                    yield trip.overhead(self.now)
        raise sc.SimulationError("the city is gridlocked: no smart car arrives. Use fewer cars")

    def _step(self) -> list[SmartTrip]:
        """Simulate one second, and return the smart trips that ended in it."""
        self._sumo.simulationStep()
        self.now += 1
        ended = []
        for car in self._sumo.simulation.getArrivedIDList():
            if trip := self.trips.get(car):
                self._advance(trip, len(trip.route))
                ended.append(trip)
            self._begin_trip(int(car))
        indices = map(self._sumo.vehicle.getRouteIndex, self.trips)
        for trip, index in zip(self.trips.values(), indices, strict=True):
            if index > trip.index:
                self._advance(trip, index)
        if self.now % _REROUTING_STEP == 0:
            self._reroute()
        return ended

    def _begin_trip(self, number: int) -> None:
        car, names, start = str(number), self._roads.names, self._targets[number]
        target = (start + int(self._streams[number].integers(1, len(names)))) % len(names)
        self._targets[number] = target
        route = [start, target]  # SUMO computes the route between them.
        if number < self._smart:
            fastest = self._roads.fastest(start, target)
            [route] = self.router.routes([fastest], self.now)
            free_flow = float(self._roads.free_flow[fastest].sum())
            self.trips[car] = SmartTrip(route, self.now, self.now, free_flow)
        self._sumo.route.add(name := f"{car}@{self.now}", [names[edge] for edge in route])
        # At the very start of a jammed edge, a car could wait for hours.
        self._sumo.vehicle.add(car, name, departLane="best", departPos="free")

    def _advance(self, trip: SmartTrip, index: int) -> None:
        """Move a trip to `index`, and report the travel time, split evenly over its last edges."""
        if trip.index >= 0:
            duration = (self.now - trip.entered) / (index - trip.index)
            for edge in trip.route[trip.index : index]:
                self.router.report(edge, duration, self.now)
        trip.index, trip.entered = index, self.now

    def _reroute(self) -> None:
        """Ask the router for new routes for all smart cars whose rerouting is due."""
        period = self.router.policy.rerouting_frequency
        due = {
            car: trip
            for car, trip in self.trips.items()
            if trip.routed <= self.now - period and self._can_reroute(car, trip)
        }
        routes = self.router.routes([trip.ahead for trip in due.values()], self.now)
        for (car, trip), route in zip(due.items(), routes, strict=True):
            trip.routed = max(trip.routed + period, self.now - _REROUTING_STEP)
            if route != trip.ahead:
                self._redirect(car, trip, route)

    def _can_reroute(self, car: str, trip: SmartTrip) -> bool:
        """Return whether the car is on its edge, not waiting, in a junction or teleporting."""
        edge = self._roads.names[trip.route[trip.index]]
        return trip.index >= 0 and self._sumo.vehicle.getRoadID(car) == edge

    def _redirect(self, car: str, trip: SmartTrip, route: list[int]) -> None:
        self._sumo.vehicle.setRoute(car, [self._roads.names[edge] for edge in route])
        # The microscopic model keeps the edges behind the car, and the mesoscopic does not.
        index = self._sumo.vehicle.getRouteIndex(car)
        trip.route, trip.index = trip.route[trip.index - index : trip.index] + route, index


def _tidy_state(path: Path) -> None:
    """Remove from a saved state the unused routes, and an attribute that SUMO cannot read back."""
    state = read_xml(path)
    in_use = {vehicle.get("route") for vehicle in state.iter("vehicle")}
    state[:] = [part for part in state if part.tag != "route" or part.get("id") in in_use]
    for signal in state.findall("tlLogic[@state='']"):
        del signal.attrib["state"]
    write_xml(state, path)
