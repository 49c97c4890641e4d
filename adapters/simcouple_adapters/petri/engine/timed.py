"""Timed transitions and their clocks."""

from functools import partial
from heapq import heappush
from typing import Any

from simcouple_adapters.petri.engine.binding import Binder, Binding
from simcouple_adapters.petri.engine.closures import whole
from simcouple_adapters.petri.engine.delays import fixed_delays, varying_delays
from simcouple_adapters.petri.engine.firing import Transition
from simcouple_adapters.petri.engine.offers import Token
from simcouple_adapters.petri.engine.state import Clock, State
from simcouple_adapters.petri.language.distributions import EXPONENTIAL, Delay
from simcouple_adapters.petri.language.transitions import CheckedTransition
from simcouple_adapters.petri.language.tree import ONE


class Timed(Transition):
    """Keeps as many clocks running as its `degree`: the servers that it has tokens for.

    A clock stops at once when it loses its grounds, but starts only in `settle`, after all
    immediate firings. If it `is_simple`, the engine fires it and winds its one clock by itself.
    """

    def __init__(self, checked: CheckedTransition, delay: Delay, state: State) -> None:
        super().__init__(checked, state)
        self.clocks: dict[int, Clock] = {}
        self.is_simple = False
        varies = any(arg.reads for arg in delay.args)
        self.draw = None if varies else fixed_delays(self.name, delay, state)
        self._draw_for = varying_delays(self.name, delay, state)
        self._delay = delay
        self._degree = 1
        self._resumes = checked.written.memory == "resume"
        self._paused: dict[int, Clock] = {}
        self._early_binder = self.binder if checked.binds_early else None
        self._held: dict[int, dict[int, Clock]] = {}
        """For places that other transitions take from too: the clocks, by their tokens' ranks."""
        follows_marking = delay.distribution is EXPONENTIAL and delay.read("count")
        self._varying_mean = state.compile(delay.args[0]) if follows_marking else None
        self._reviews = bool(follows_marking or (self._early_binder and self._early_binder.watched))

    def listen(self) -> None:
        marking, checked, binder = self.state.marking, self.checked, self.binder
        if self._early_binder:
            self._guard_reservations(self._early_binder)
        elif binder and checked.local_guards:
            places = {*checked.inputs, *binder.watched}
            self.blocked += not marking.poll(places, binder.exists, self.allow)
        super().listen()
        if checked.servers != ONE:
            servers = self.state.compile(checked.servers) if checked.servers else None
            numbers = {
                place: self.state.compile(arc.number) for place, arc in checked.inputs.items()
            }
            nodes = [checked.servers or ONE, *(arc.number for arc in checked.inputs.values())]
            places = {*checked.inputs, *(place for node in nodes for place in node.read("count"))}
            degree = partial(self._enabling_degree, servers, numbers)
            self._degree = marking.watch(places, degree, self._set_degree)
        if self._varying_mean:
            marking.on_change(self._delay.read("count"), self._unsettle)
        has_one_plain_clock = checked.servers == ONE and self.draw and not self._resumes
        self.is_simple = bool(has_one_plain_clock and self.only_counts)

    def allow(self, holds: bool) -> None:
        self.blocked += -1 if holds else 1
        if not self.blocked:
            self.state.unsettled[self] = None
        elif self.clocks:
            self._keep_at_most(0)

    def settle(self) -> None:
        if self.blocked:
            return
        if self._reviews:
            self._review()
        while len(self.clocks) < self._degree:
            if self._paused:
                _, paused = self._paused.popitem()
                self._start(paused[3], paused)
            elif self._early_binder is None:
                self._start(None)
            elif binding := self._early_binder.reserve():
                self._start(binding)
            else:
                return

    def ring(self, clock: Clock) -> None:
        """Fire, because this clock is due."""
        del self.clocks[id(clock)]
        if self._held:
            self._let_go(clock[3])
        self.state.unsettled[self] = None
        self.fire(clock[3])

    def _guard_reservations(self, binder: Binder) -> None:
        if self.checked.local_guards:
            self.state.marking.on_change({*self.checked.inputs, *binder.watched}, self._unsettle)
        for place, releases in self._leaving:
            if len(releases) > 1:
                self._held[place] = {}
                releases.append(partial(self._lose, place))
        # Its tokens are off its own offers already, so only other transitions need to be told.
        self._leaving = [entry for entry in self._leaving if entry[0] in self._held]

    def _start(self, binding: Binding | None, paused: Clock | None = None) -> None:
        state, values = self.state, binding and binding[0]
        if paused:
            delay, mean = paused[0], paused[4]
        else:
            delay = self.draw() if self.draw else self._draw_for(values)
            mean = self._varying_mean and self._varying_mean(values)
        clock = [state.now + delay, state.next_serial(), self, binding, mean]
        heappush(state.clocks, clock)
        self.clocks[id(clock)] = clock
        if self._held:
            self._hold(clock)

    def _hold(self, clock: Clock) -> None:
        for place, held in self._held.items():
            for token in clock[3][1][place]:
                held[token[0]] = clock

    def _let_go(self, binding: Binding) -> None:
        for place, held in self._held.items():
            for token in binding[1][place]:
                del held[token[0]]

    def _keep_at_most(self, number: int) -> None:
        """Stop the newest clocks."""
        while len(self.clocks) > number:
            _, clock = self.clocks.popitem()
            clock[2] = None
            if self._resumes:
                paused = [clock[0] - self.state.now, *clock[1:]]
                self._paused[id(paused)] = paused
                self._hold(paused)
            elif clock[3]:
                self._release(clock[3])

    def _release(self, binding: Binding, gone: tuple[int, Token] | None = None) -> None:
        self._let_go(binding)
        for arc in self.binder.arcs if self.binder else ():
            for token in binding[1][arc.place]:
                if not (gone and gone[0] == arc.place and gone[1] is token):
                    arc.offer.add(token)

    def _lose(self, place: int, token: Token) -> None:
        """Another transition has taken a token. A clock that it had is void."""
        if clock := self._held[place].get(token[0]):
            self._void(clock, (place, token))
            self.state.unsettled[self] = None

    def _void(self, clock: Clock, gone: tuple[int, Token] | None = None) -> None:
        clock[2] = None
        self.clocks.pop(id(clock), None)
        self._paused.pop(id(clock), None)
        self._release(clock[3], gone)

    def _review(self) -> None:
        """The marking has changed, and with it perhaps a guard or an exponential's rate."""
        joint = self._early_binder.joint if self._early_binder else None
        for clock in [*self.clocks.values(), *self._paused.values()]:
            values = clock[3] and clock[3][0]
            if joint and not joint(values):
                self._void(clock)
            elif self._varying_mean and clock[4] != self._varying_mean(values):
                # An exponential has no memory, so drawing anew is exact.
                clock[2] = None
                self.clocks.pop(id(clock), None)
                self._paused.pop(id(clock), None)
                self._start(clock[3])
        self._keep_at_most(self._degree)

    def _unsettle(self, _: None) -> None:
        self.state.unsettled[self] = None

    def _set_degree(self, degree: int) -> None:
        self._degree = degree
        self.state.unsettled[self] = None
        if len(self.clocks) > degree:
            self._keep_at_most(degree)

    def _enabling_degree(self, servers: Any, numbers: dict[int, Any], _: None) -> int:
        counts = self.state.marking.counts
        limits = [
            counts[place] // n for place, number in numbers.items() if (n := number(None)) > 0
        ]
        if servers:
            limits.append(min(whole(servers(None), self.name), self.state.token_limit))
        return int(min(limits, default=1))
