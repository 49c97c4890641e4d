"""The SimPy process that drives an engine."""

import math
from collections.abc import Generator
from contextlib import suppress

import simpy

import simcouple as sc
from simcouple.toolkit import suggest
from simcouple_adapters.petri.engine.event_loop import Engine
from simcouple_adapters.petri.language.places import CheckedPlace


class RunningNet:
    """A net that runs in a SimPy environment, where other processes can read it and add tokens.

    The engine has its own event queue, because SimPy cannot cancel an event. Each time the process
    resumes, it makes all firings up to the environment's next event. Other processes therefore
    always see the current marking.
    """

    def __init__(self, env: simpy.Environment, engine: Engine, *, allow_deadlock: bool) -> None:
        self._env = env
        self._engine = engine
        self._allow_deadlock = allow_deadlock
        self._places = {place.name: place for place in engine.net.places}
        engine.state.now = env.now
        self._process = env.process(self._run())

    def count(self, name: str) -> int:
        """Return the number of tokens in a place, or of a transition's firings so far."""
        if name in self._engine.transitions:
            return self._engine.transitions[name].fired
        return self._engine.state.marking.counts[self._place(name).index]

    def put(self, place: str, value: object = None) -> bool:
        """Add a token, or return False if the place is full. Give a record as a dict."""
        target = self._place(place)
        token = target.colour.token(value) if target.colour else None
        if self.count(place) + 1 > self._engine.capacity(target):
            return False
        self._engine.put(target, token, self._env.now)
        self._process.interrupt()
        return True

    def _place(self, name: str) -> CheckedPlace:
        if name not in self._places:
            raise sc.InputError(f"there is no place {name!r}. {suggest(name, self._places)}")
        return self._places[name]

    def _run(self) -> Generator[simpy.Event, None, None]:
        env = self._env
        while True:
            due = self._engine.advance(env.peek() if env.peek() < math.inf else env.now)
            if due == math.inf and not self._allow_deadlock:
                raise self._engine.deadlock()
            with suppress(simpy.Interrupt):
                yield env.timeout(max(0.0, due - env.now)) if due < math.inf else env.event()
