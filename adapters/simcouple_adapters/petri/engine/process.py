"""A net as a SimPy process."""

import math
from collections.abc import Generator, Mapping
from contextlib import suppress
from typing import Any

import simpy

import simcouple as sc
from simcouple.toolkit import suggest
from simcouple_adapters.petri.engine.game import Game
from simcouple_adapters.petri.language.places import CheckedPlace
from simcouple_adapters.petri.language.structure import Structure


class RunningNet:
    """Other processes in the environment can watch it and feed it.

    It keeps its own clocks, because SimPy cannot cancel an event. Whenever it wakes it makes all
    firings up to the environment's next event, so whoever looks sees the marking of that moment.
    """

    def __init__(
        self,
        env: simpy.Environment,
        structure: Structure,
        params: Mapping[str, Any],
        seed: int,
        *,
        may_rest: bool,
        **limits: Any,
    ) -> None:
        self._env = env
        self._may_rest = may_rest
        self.game = Game(structure, params, seed, **limits)
        self.game.state.now = env.now
        self._places = {place.name: place for place in structure.places}
        self._transitions = {t.name: t for t in self.game.state.transitions}
        self._process = env.process(self._play())

    def count(self, name: str) -> int:
        """The tokens in a place, or the firings of a transition so far."""
        if name in self._transitions:
            return self._transitions[name].fired
        return self.game.state.marking.counts[self._place(name).index]

    def put(self, place: str, value: object = None) -> bool:
        """Add a token, unless the place is full. A record is given as a dict."""
        target = self._place(place)
        token = target.colour.token(value) if target.colour else None
        if self.count(place) + 1 > self.game.capacity(target):
            return False
        self.game.put(target, token, self._env.now)
        self._process.interrupt()
        return True

    def _place(self, name: str) -> CheckedPlace:
        if name not in self._places:
            raise sc.InputError(f"there is no place {name!r}. {suggest(name, self._places)}")
        return self._places[name]

    def _play(self) -> Generator[simpy.Event, None, None]:
        env = self._env
        while True:
            due = self.game.advance(env.peek() if env.peek() < math.inf else env.now)
            if due == math.inf and not self._may_rest:
                raise self.game.deadlock()
            with suppress(simpy.Interrupt):
                yield env.timeout(max(0.0, due - env.now)) if due < math.inf else env.event()
