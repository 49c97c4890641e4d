"""The token game: firing one transition after another, and noticing when that goes wrong."""

import math
from collections.abc import Iterable, Mapping
from heapq import heapify, heappop, heapreplace
from typing import Any

import simcouple as sc
from simcouple_adapters.petri.engine.closures import whole
from simcouple_adapters.petri.engine.immediate import Immediate, fire_one_of
from simcouple_adapters.petri.engine.marking import Effects
from simcouple_adapters.petri.engine.rewards import reward
from simcouple_adapters.petri.engine.state import State
from simcouple_adapters.petri.engine.timed import Timed
from simcouple_adapters.petri.language.places import CheckedPlace
from simcouple_adapters.petri.language.structure import Structure

TOKEN_LIMIT = 1_000_000

_CHUNK = 5000
_INSTANT_FIRINGS = 200_000
"""So many at one instant, and five more for each token, are taken for an endless loop."""


class OutOfFirings(Exception):
    """The net has fired as often as it may."""


class Game:
    """`totals` has a function of time for each of the `rewards` that were asked for."""

    def __init__(
        self,
        structure: Structure,
        params: Mapping[str, Any],
        seed: int,
        rewards: Iterable[int] = (),
        token_limit: int = TOKEN_LIMIT,
        max_firings: float = math.inf,
    ) -> None:
        self.structure = structure
        self.firings = 0
        self._max_firings = max_firings
        self._tidied_at = 0
        self.state = state = State(structure, params, seed, token_limit)
        for checked in structure.transitions:
            delay = checked.delay
            state.transitions.append(
                Timed(checked, delay, state) if delay else Immediate(checked, state)
            )
        for place in structure.places:
            self._fill(place)
        self.totals = {index: reward(structure.measures.rewards[index], state) for index in rewards}
        for transition in state.transitions:
            transition.listen()

    def advance(self, until: float) -> float:
        """Make all firings up to and at `until`. Returns when the next is due, perhaps never."""
        state = self.state
        patience, tally = 0, [0]
        while True:
            if self.firings >= self._max_firings:
                raise OutOfFirings
            began, chunk = state.now, int(min(_CHUNK, self._max_firings - self.firings))
            fired = self._fire(until, chunk)
            self.firings += fired
            if self.firings >= self._tidied_at:
                self._drop_stopped_clocks()
            if fired < chunk:
                return state.clocks[0][0] if state.clocks else math.inf
            if state.now != began or not patience:
                patience = self.firings + _INSTANT_FIRINGS + 5 * sum(state.marking.counts)
            elif self.firings > patience:
                raise self._endless_loop(tally)
            if state.now == began:
                tally = [transition.fired for transition in state.transitions]

    def put(self, place: CheckedPlace, token: Any, now: float) -> None:
        self.state.now = now
        if shelf := self.state.shelves.get(place.index):
            shelf.add(token)
        for listener, value in self.state.marking.shift(place.index, 1):
            listener(value)

    def capacity(self, place: CheckedPlace) -> float:
        return self.state.compile.value(place.capacity) if place.capacity else math.inf

    def deadlock(self) -> sc.SimulationError:
        reasons = [transition.why_blocked() for transition in self.state.transitions[:8]]
        more = "; ..." * (len(self.state.transitions) > 8)
        return sc.SimulationError(
            f"deadlock at time {self.state.now:g}: {'; '.join(reasons) or 'there is no transition'}"
            f"{more}. If the net is meant to end, set a horizon and allow_deadlock = true"
        )

    def _fire(self, until: float, at_most: int) -> int:
        """The inner loop. Returns how many firings it made."""
        state = self.state
        clocks, ready, unsettled = state.clocks, state.ready, state.unsettled
        counts, next_serial = state.marking.counts, state.next_serial
        until = min(until, 1e308)  # A clock that is never due must not fire.
        for fired in range(at_most):
            if ready and fire_one_of(ready):
                continue
            if unsettled:
                for waiting in unsettled:
                    waiting.settle()
                unsettled.clear()
            while clocks and clocks[0][2] is None:
                heappop(clocks)
            if not clocks or (clock := clocks[0])[0] > until:
                return fired
            state.now = now = clock[0]
            transition = clock[2]
            if not transition.is_simple:
                transition.ring(heappop(clocks))
                continue
            # `ring`, written out for the commonest kind, where the calls would be most of the work.
            transition.fired += 1
            effects: Effects = ()
            for place, change, table in transition.moves:
                before = counts[place]
                counts[place] = before + change
                effects += table[before]
            for listener, value in effects:
                listener(value)
            if ready or transition.blocked:
                heappop(clocks)
                transition.clocks.clear()
                unsettled[transition] = None
            else:
                clock[0], clock[1] = now + transition.draw(), next_serial()
                heapreplace(clocks, clock)
        return at_most

    def _fill(self, place: CheckedPlace) -> None:
        state, counts = self.state, self.state.marking.counts
        for number, token in place.initial:
            added = whole(state.compile.value(number), place.name)
            counts[place.index] += added
            state.marking.refuse_growth(place.index, counts[place.index])
            if token and (shelf := state.shelves.get(place.index)):
                value = state.compile.value(token)
                for _ in range(added):
                    shelf.add(value)
        if not counts[place.index] <= self.capacity(place):
            raise sc.SimulationError(
                f"{place.name} starts with {counts[place.index]} tokens, "
                f"but its capacity is {self.capacity(place):g}"
            )

    def _drop_stopped_clocks(self) -> None:
        """A long time-out that is stopped again and again would never surface to be dropped."""
        clocks = self.state.clocks
        clocks[:] = [clock for clock in clocks if clock[2] is not None]
        heapify(clocks)
        self._tidied_at = self.firings + _CHUNK + 4 * len(clocks)

    def _endless_loop(self, tally: list[int]) -> sc.SimulationError:
        names = [t.name for t, n in zip(self.state.transitions, tally, strict=True) if t.fired > n]
        return sc.SimulationError(
            f"an endless loop at time {self.state.now:g}: {', '.join(names[:10])} keep firing "
            "without time passing. Give one of them a delay or a guard"
        )
