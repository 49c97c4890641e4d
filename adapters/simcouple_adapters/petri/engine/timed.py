"""Timed transitions, with their enabling degree and their memory policy."""

from functools import partial
from heapq import heappush
from typing import Any

from simcouple_adapters.petri.engine.binding import Binder, Binding
from simcouple_adapters.petri.engine.compiler import as_count
from simcouple_adapters.petri.engine.delays import fixed_delays, varying_delays
from simcouple_adapters.petri.engine.firing import Transition
from simcouple_adapters.petri.engine.net_state import Clock, NetState
from simcouple_adapters.petri.engine.token_pools import Token
from simcouple_adapters.petri.language.distributions import EXPONENTIAL, Delay
from simcouple_adapters.petri.language.syntax_tree import ONE
from simcouple_adapters.petri.language.transitions import CheckedTransition

PendingSet = dict["TimedTransition", None]


class TimedTransition(Transition):
    """A transition that fires after a delay. It runs one clock for each busy server.

    A clock stops as soon as it is disabled. New clocks start only after all immediate firings, when
    the engine calls `schedule` on the transitions in `pending`. A transition that `is_simple` has
    one server and a fixed distribution, and only changes counts. The engine fires it inline.
    """

    def __init__(
        self, checked: CheckedTransition, delay: Delay, state: NetState, pending: PendingSet
    ) -> None:
        super().__init__(checked, state)
        self._pending = pending
        self.clocks: dict[int, Clock] = {}
        self.is_simple = False
        varies = any(arg.reads for arg in delay.args)
        self.draw = None if varies else fixed_delays(self.name, delay, state)
        self._draw_for = varying_delays(self.name, delay, state)
        self._delay = delay
        self._degree = 1
        self._resumes = checked.written.memory == "resume"
        self._paused: dict[int, Clock] = {}
        self._reserver = self.binder if checked.reserves_tokens else None
        self._reserved: dict[int, dict[int, Clock]] = {}
        """For each input place that is shared: the clock that has reserved a token, by its rank."""
        follows_marking = delay.distribution is EXPONENTIAL and delay.read("count")
        self._varying_mean = state.compile(delay.args[0]) if follows_marking else None
        self._rechecks = bool(follows_marking or (self._reserver and self._reserver.counted))

    def watch_marking(self) -> None:
        marking, checked, binder = self.state.marking, self.checked, self.binder
        if self._reserver:
            self._watch_reservations(self._reserver)
        elif binder and checked.local_guards:
            self.blocked += not marking.poll(binder.watched, binder.exists, self.on_condition)
        super().watch_marking()
        if checked.servers != ONE:
            compile = self.state.compile
            servers = compile(checked.servers) if checked.servers else None
            numbers = {place: compile(arc.number) for place, arc in checked.inputs.items()}
            nodes = [checked.servers or ONE, *(arc.number for arc in checked.inputs.values())]
            places = {*checked.inputs, *(place for node in nodes for place in node.read("count"))}
            degree = partial(self._enabling_degree, servers, numbers)
            self._degree = marking.watch(places, degree, self._set_degree)
        if self._varying_mean:
            marking.on_change(self._delay.read("count"), self._request_schedule)
        has_one_plain_clock = checked.servers == ONE and self.draw and not self._resumes
        self.is_simple = bool(has_one_plain_clock and self.only_counts)

    def on_condition(self, holds: bool) -> None:
        self.blocked += -1 if holds else 1
        if not self.blocked:
            self._pending[self] = None
        elif self.clocks:
            self._keep_at_most(0)

    def schedule(self) -> None:
        """Start or resume clocks until their number is the enabling degree."""
        if self.blocked:
            return
        if self._rechecks:
            self._recheck_clocks()
        while len(self.clocks) < self._degree:
            if self._paused:
                _, paused = self._paused.popitem()
                self._start(paused[3], paused)
            elif self._reserver is None:
                self._start(None)
            elif binding := self._reserver.reserve():
                self._start(binding)
            else:
                return

    def fire_clock(self, clock: Clock) -> None:
        """Fire the transition, because this clock is due."""
        del self.clocks[id(clock)]
        if self._reserved:
            self._unreserve(clock[3])
        self._pending[self] = None
        self.fire(clock[3])

    def _watch_reservations(self, binder: Binder) -> None:
        """Subscribe to the changes that can invalidate a reserved binding, or allow a new one."""
        if self.checked.local_guards:
            self.state.marking.on_change(binder.watched, self._request_schedule)
        for place, releases in self._leaving:
            if len(releases) > 1:
                self._reserved[place] = {}
                releases.append(partial(self._on_token_taken, place))
        # Reserved tokens have left its own pools already, so only shared places need an update.
        self._leaving = [entry for entry in self._leaving if entry[0] in self._reserved]

    def _start(self, binding: Binding | None, paused: Clock | None = None) -> None:
        """Add a clock to the event queue, with a new delay or the time left on a `paused` one."""
        state, values = self.state, binding and binding[0]
        if paused:
            delay, mean = paused[0], paused[4]
        else:
            delay = self.draw() if self.draw else self._draw_for(values)
            mean = self._varying_mean and self._varying_mean(values)
        clock = [state.now + delay, state.next_serial(), self, binding, mean]
        heappush(state.event_queue, clock)
        self.clocks[id(clock)] = clock
        if self._reserved:
            self._reserve(clock)

    def _reserve(self, clock: Clock) -> None:
        for place, reserved in self._reserved.items():
            for token in clock[3][1][place]:
                reserved[token[0]] = clock

    def _unreserve(self, binding: Binding) -> None:
        for place, reserved in self._reserved.items():
            for token in binding[1][place]:
                del reserved[token[0]]

    def _keep_at_most(self, number: int) -> None:
        """Stop the newest clocks until `number` remain. The policy "resume" only pauses them."""
        while len(self.clocks) > number:
            _, clock = self.clocks.popitem()
            clock[2] = None
            if self._resumes:
                paused = [clock[0] - self.state.now, *clock[1:]]
                self._paused[id(paused)] = paused
                self._reserve(paused)
            elif clock[3]:
                self._return_tokens(clock[3])

    def _return_tokens(self, binding: Binding, taken: tuple[int, Token] | None = None) -> None:
        """Return reserved tokens to the pools, except one that another transition has `taken`."""
        self._unreserve(binding)
        for arc in self.binder.arcs if self.binder else ():
            for token in binding[1][arc.place]:
                if not (taken and taken[0] == arc.place and taken[1] is token):
                    arc.pool.add(token)

    def _on_token_taken(self, place: int, token: Token) -> None:
        """Cancel the clock, if any, that had reserved a token which has now left its place."""
        if clock := self._reserved[place].get(token[0]):
            self._cancel(clock)
            self._return_tokens(clock[3], (place, token))
            self._pending[self] = None

    def _cancel(self, clock: Clock) -> None:
        clock[2] = None
        self.clocks.pop(id(clock), None)
        self._paused.pop(id(clock), None)

    def _recheck_clocks(self) -> None:
        """Cancel the clocks whose guard has failed, and resample those whose rate has changed."""
        joint = self._reserver.joint if self._reserver else None
        for clock in [*self.clocks.values(), *self._paused.values()]:
            values = clock[3] and clock[3][0]
            if joint and not joint(values):
                self._cancel(clock)
                self._return_tokens(clock[3])
            elif self._varying_mean and clock[4] != self._varying_mean(values):
                # The exponential distribution is memoryless, so sampling again is exact.
                self._cancel(clock)
                self._start(clock[3])
        self._keep_at_most(self._degree)

    def _request_schedule(self, _: None) -> None:
        self._pending[self] = None

    def _set_degree(self, degree: int) -> None:
        self._degree = degree
        self._pending[self] = None
        if len(self.clocks) > degree:
            self._keep_at_most(degree)

    def _enabling_degree(self, servers: Any, numbers: dict[int, Any], _: None) -> int:
        """Return how many firings the tokens allow at once, up to the number of servers."""
        counts = self.state.marking.counts
        limits = [
            counts[place] // n for place, number in numbers.items() if (n := number(None)) > 0
        ]
        if servers:
            limits.append(min(as_count(servers(None), self.name), self.state.marking.token_limit))
        return int(min(limits, default=1))
