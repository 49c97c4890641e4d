"""Timed transitions and their clocks."""

import math
from collections.abc import Callable
from functools import partial
from heapq import heappush
from typing import Any

import simcouple as sc
from simcouple_adapters.petri.engine.binding import Binding
from simcouple_adapters.petri.engine.closures import whole
from simcouple_adapters.petri.engine.firing import Transition
from simcouple_adapters.petri.engine.offers import Token
from simcouple_adapters.petri.engine.state import Clock, State
from simcouple_adapters.petri.engine.streams import exponentials, uniforms
from simcouple_adapters.petri.language.distributions import DETERMINISTIC, EXPONENTIAL, Delay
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
        self._degree = 1
        self._delay = delay
        self._arguments = [state.compile(arg) for arg in delay.args]
        self._random = uniforms(state.seed, self.name)
        self.draw = None if any(arg.reads for arg in delay.args) else self._fixed_delay()
        self._resumes = checked.written.memory == "resume"
        self._paused: dict[int, Clock] = {}
        self._early_binder = self.binder if checked.binds_early else None
        self._held: dict[int, dict[int, Clock]] = {}
        self._follows_marking = delay.distribution is EXPONENTIAL and bool(delay.read("count"))

    def listen(self) -> None:
        super().listen()
        marking, checked = self.state.marking, self.checked
        if checked.servers != ONE:
            servers = self.state.compile(checked.servers) if checked.servers else None
            numbers = {
                place: self.state.compile(arc.number) for place, arc in checked.inputs.items()
            }
            nodes = [checked.servers or ONE, *(arc.number for arc in checked.inputs.values())]
            places = {*checked.inputs, *(place for node in nodes for place in node.read("count"))}
            degree = partial(self._enabling_degree, servers, numbers)
            self._degree = marking.watch(places, degree, self._set_degree)
        if binder := self._early_binder:
            marking.on_change({*checked.inputs, *binder.watched}, self._unsettle)
            for arc in binder.arcs:
                self._held[arc.place] = {}
                self.state.shelves[arc.place].on_leaving.append(partial(self._lose, arc.place))
        if self._follows_marking:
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
        if self._follows_marking or (self._early_binder and self._early_binder.watched):
            self._review()
        while len(self.clocks) < self._degree:
            if self._paused:
                _, paused = self._paused.popitem()
                self._start(paused[0], paused[3], paused[4])
            elif self._early_binder is None:
                self._start_afresh(None)
            elif binding := self._early_binder.find():
                for arc in self._early_binder.arcs:
                    for token in binding[1][arc.place]:
                        arc.offer.discard(token)
                self._start_afresh(binding)
            else:
                return

    def ring(self, clock: Clock) -> None:
        """Fire, because this clock is due."""
        del self.clocks[id(clock)]
        if binding := clock[3]:
            for place, group in binding[1].items():
                for token in group:
                    del self._held[place][token[0]]
        self.state.unsettled[self] = None
        self.fire(binding)

    def _start_afresh(self, binding: Binding | None) -> None:
        if self.draw:
            self._start(self.draw(), binding, None)
            return
        values = binding[0] if binding else None
        args = self._checked([argument(values) for argument in self._arguments])
        self._start(self._delay.distribution.quantile(self._random(), *args), binding, args)

    def _start(self, delay: float, binding: Binding | None, args: list[float] | None) -> None:
        state = self.state
        clock = [state.now + delay, state.next_serial(), self, binding, args]
        heappush(state.clocks, clock)
        self.clocks[id(clock)] = clock
        if binding:
            self._hold(binding, clock)

    def _hold(self, binding: Binding, clock: Clock) -> None:
        for place, group in binding[1].items():
            for token in group:
                self._held[place][token[0]] = clock

    def _keep_at_most(self, number: int) -> None:
        """Stop the newest clocks."""
        while len(self.clocks) > number:
            _, clock = self.clocks.popitem()
            clock[2] = None
            if self._resumes:
                paused = [clock[0] - self.state.now, *clock[1:]]
                self._paused[id(paused)] = paused
                if clock[3]:
                    self._hold(clock[3], paused)
            elif clock[3]:
                self._release(clock[3])

    def _release(self, binding: Binding, gone: tuple[int, Token] | None = None) -> None:
        for arc in self.binder.arcs if self.binder else ():
            for token in binding[1][arc.place]:
                del self._held[arc.place][token[0]]
                if not (gone and gone[0] == arc.place and gone[1] is token):
                    arc.offer.add(token)

    def _lose(self, place: int, token: Token) -> None:
        """Another transition has taken a token. A clock that it had is void."""
        if clock := self._held[place].get(token[0]):
            self._void(clock, (place, token))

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
            elif self._follows_marking and clock[4] != [self._arguments[0](values)]:
                # An exponential has no memory, so drawing anew is exact.
                clock[2] = None
                self.clocks.pop(id(clock), None)
                self._paused.pop(id(clock), None)
                self._start_afresh(clock[3])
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

    def _fixed_delay(self) -> Callable[[], float]:
        distribution = self._delay.distribution
        args = self._checked([argument(None) for argument in self._arguments])
        if distribution is EXPONENTIAL and args[0] < math.inf:
            return exponentials(self.state.seed, self.name, args[0])
        if distribution is DETERMINISTIC:
            return partial(float, args[0])
        quantile, random = distribution.quantile, self._random
        return lambda: quantile(random(), *args)

    def _checked(self, args: list[float]) -> list[float]:
        distribution = self._delay.distribution
        if not distribution.allows(*args):
            shown = ", ".join(f"{arg:g}" for arg in args)
            raise sc.SimulationError(
                f"{self.name}: its delay is {distribution.name}({shown}), "
                f"but needs {distribution.requirement}"
            )
        return args
