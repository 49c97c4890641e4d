"""The event loop, which fires transitions in order of time and detects livelock and deadlock."""

import math
from collections.abc import Iterable, Mapping
from heapq import heapify, heappop, heapreplace
from typing import Any

import simcouple as sc
from simcouple_adapters.petri.engine.compiler import as_count
from simcouple_adapters.petri.engine.immediate import ImmediateTransition, ReadySet, fire_one_of
from simcouple_adapters.petri.engine.marking import Effects
from simcouple_adapters.petri.engine.net_state import NetState
from simcouple_adapters.petri.engine.rewards import reward
from simcouple_adapters.petri.engine.timed import PendingSet, TimedTransition
from simcouple_adapters.petri.language.checked_net import CheckedNet
from simcouple_adapters.petri.language.places import CheckedPlace

TOKEN_LIMIT = 1_000_000

_FIRINGS_PER_CHECK = 5000
"""The firings between checks for a livelock. More make the checks cheaper, but later."""
_LIVELOCK_FIRINGS = 200_000
"""This many firings at one instant, plus five for each token, count as an endless loop."""


class FiringLimitReached(Exception):
    """Raised when the engine has made `max_firings` firings."""


class Engine:
    """Simulates one run of a net.

    `rewards` lists the indices of the rewards to accumulate. `totals` then holds a function of time
    for each of them.
    """

    def __init__(
        self,
        net: CheckedNet,
        params: Mapping[str, Any],
        seed: int,
        rewards: Iterable[int] = (),
        token_limit: int = TOKEN_LIMIT,
        max_firings: float = math.inf,
    ) -> None:
        self.net = net
        self.firings = 0
        self._max_firings = max_firings
        self._next_purge = 0
        self.state = state = NetState(net, params, seed, token_limit)
        self._ready: ReadySet = {}
        self._pending: PendingSet = {}
        self.transitions = {
            t.name: TimedTransition(t, t.delay, state, self._pending)
            if t.delay
            else ImmediateTransition(t, state, self._ready)
            for t in net.transitions
        }
        for place in net.places:
            self._add_initial_tokens(place)
        terms = net.measures.rewards
        self.totals = {index: reward(terms[index], state, self.transitions) for index in rewards}
        for transition in self.transitions.values():
            transition.watch_marking()

    def advance(self, until: float) -> float:
        """Make all firings up to and including `until`. Return the next one's time, or infinity."""
        state = self.state
        livelock_at = 0
        fired_before: dict[str, int] = {}
        while True:
            if self.firings >= self._max_firings:
                raise FiringLimitReached
            began, chunk = state.now, int(min(_FIRINGS_PER_CHECK, self._max_firings - self.firings))
            fired = self._fire(until, chunk)
            self.firings += fired
            if self.firings >= self._next_purge:
                self._purge_event_queue()
            if fired < chunk:
                return state.event_queue[0][0] if state.event_queue else math.inf
            if state.now != began or not livelock_at:
                livelock_at = self.firings + _LIVELOCK_FIRINGS + 5 * sum(state.marking.counts)
            elif self.firings > livelock_at:
                raise self._livelock(fired_before)
            if state.now == began:
                fired_before = {name: t.fired for name, t in self.transitions.items()}

    def put(self, place: CheckedPlace, token: Any, now: float) -> None:
        """Add a token to a place from outside the net, at the time `now`."""
        self.state.now = now
        if target := self.state.coloured.get(place.index):
            target.add(token)
        for listener, value in self.state.marking.shift(place.index, 1):
            listener(value)

    def capacity(self, place: CheckedPlace) -> float:
        return self.state.compile.value(place.capacity) if place.capacity else math.inf

    def deadlock(self) -> sc.SimulationError:
        """Return the error for a deadlock, which says why the transitions are disabled."""
        reasons = [transition.why_disabled() for transition in [*self.transitions.values()][:8]]
        more = "; ..." * (len(self.transitions) > 8)
        return sc.SimulationError(
            f"deadlock at time {self.state.now:g}: {'; '.join(reasons) or 'there is no transition'}"
            f"{more}. If the net is meant to end, set a horizon and allow_deadlock = true"
        )

    def _fire(self, until: float, at_most: int) -> int:
        """Make up to `at_most` firings, and return their number. This is the hot loop."""
        state = self.state
        queue, ready, pending = state.event_queue, self._ready, self._pending
        counts, next_serial = state.marking.counts, state.next_serial
        until = min(until, 1e308)  # A clock with an infinite delay must not fire.
        for fired in range(at_most):
            if ready and fire_one_of(ready):
                continue
            if pending:
                for waiting in pending:
                    waiting.schedule()
                pending.clear()
            while queue and queue[0][2] is None:
                heappop(queue)
            if not queue or (clock := queue[0])[0] > until:
                return fired
            state.now = now = clock[0]
            transition = clock[2]
            if not transition.is_simple:
                transition.fire_clock(heappop(queue))
                continue
            # `fire_clock`, inlined for simple transitions, where calls would be most of the work.
            transition.fired += 1
            effects: Effects = ()
            for place, change, table in transition.moves:
                before = counts[place]
                counts[place] = before + change
                effects += table[before]
            for listener, value in effects:
                listener(value)
            if ready or transition.blocked:
                heappop(queue)
                transition.clocks.clear()
                pending[transition] = None
            else:
                clock[0], clock[1] = now + transition.draw(), next_serial()
                heapreplace(queue, clock)
        return at_most

    def _add_initial_tokens(self, place: CheckedPlace) -> None:
        state, counts = self.state, self.state.marking.counts
        for number, token in place.initial:
            added = as_count(state.compile.value(number), place.name)
            counts[place.index] += added
            state.marking.check_token_limit(place.index, counts[place.index])
            if token and (target := state.coloured.get(place.index)):
                value = state.compile.value(token)
                for _ in range(added):
                    target.add(value)
        if not counts[place.index] <= self.capacity(place):
            raise sc.SimulationError(
                f"{place.name} starts with {counts[place.index]} tokens, "
                f"but its capacity is {self.capacity(place):g}"
            )

    def _purge_event_queue(self) -> None:
        """Remove cancelled clocks. Those of a long time-out would otherwise pile up in the heap."""
        queue = self.state.event_queue
        queue[:] = [clock for clock in queue if clock[2] is not None]
        heapify(queue)
        self._next_purge = self.firings + _FIRINGS_PER_CHECK + 4 * len(queue)

    def _livelock(self, fired_before: dict[str, int]) -> sc.SimulationError:
        names = [name for name, n in fired_before.items() if self.transitions[name].fired > n]
        return sc.SimulationError(
            f"an endless loop at time {self.state.now:g}: {', '.join(names[:10])} keep firing "
            "without time passing. Give one of them a delay or a guard"
        )
