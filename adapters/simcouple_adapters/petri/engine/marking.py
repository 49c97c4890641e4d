"""The number of tokens in each place, and who has to know when it changes."""

from collections.abc import Callable, Iterable
from typing import Any

import simcouple as sc
from simcouple_adapters.petri.engine.compiler import Evaluator

Listener = Callable[[Any], None]
Effects = tuple[tuple[Listener, Any], ...]
"""Calls to make, once all the counts of a firing have changed."""

_MAX_TABLE_SIZE = 4096


class Marking:
    def __init__(self, names: list[str], token_limit: int) -> None:
        self.names = names
        self.counts = [0] * len(names)
        self.token_limit = token_limit
        self._watchers: list[list[tuple[Evaluator, Listener]]] = [[] for _ in names]
        self._always: list[Effects] = [() for _ in names]
        self._tables: dict[tuple[int, int], EffectTable] = {}

    def watch(self, places: Iterable[int], evaluate: Evaluator, listener: Listener) -> Any:
        """Call `listener` with the new value whenever `closure` changes. Returns its value now."""
        watched = list(places)
        if len(watched) == 1:
            self._watchers[watched[0]].append((evaluate, listener))
            return evaluate(None)
        return self.poll(watched, evaluate, listener)

    def poll(self, places: Iterable[int], evaluate: Evaluator, listener: Listener) -> Any:
        """As `watch`, for a closure that one place's count does not determine."""
        last = evaluate(None)

        def recheck(_: None) -> None:
            nonlocal last
            if (value := evaluate(None)) != last:
                last = value
                listener(value)

        self.on_change(places, recheck)
        return last

    def on_change(self, places: Iterable[int], listener: Listener) -> None:
        for place in places:
            self._always[place] += ((listener, None),)

    def table(self, place: int, change: int) -> "EffectTable":
        return self._tables.setdefault((place, change), EffectTable(self, place))

    def shift(self, place: int, change: int) -> Effects:
        before = self.counts[place]
        self.counts[place] = before + change
        return self.effects(place, before)

    def effects(self, place: int, before: int) -> Effects:
        """Of the place's count having gone from `before` to what it is now."""
        counts, watchers = self.counts, self._watchers[place]
        after = counts[place]
        self.check_token_limit(place, after)
        if not watchers:
            return self._always[place]
        counts[place] = before
        old = [evaluate(None) for evaluate, _ in watchers]
        counts[place] = after
        new = [(listener, evaluate(None)) for evaluate, listener in watchers]
        changed = [effect for effect, was in zip(new, old, strict=True) if effect[1] != was]
        return (*changed, *self._always[place])

    def check_token_limit(self, place: int, count: int) -> None:
        if count > self.token_limit:
            raise sc.SimulationError(
                f"the place {self.names[place]} has grown past {self.token_limit:,} tokens. If "
                "they pile up by design there is no steady state: set a horizon, a shorter one, "
                "or a higher token_limit"
            )


class EffectTable(dict[int, Effects]):
    """The effects of one change to one place, by the count before it, worked out on first use.

    Most guards and measures read a single place and change only at a few counts, so that for
    most firings this one look-up shows that nothing needs checking.
    """

    def __init__(self, marking: Marking, place: int) -> None:
        self._marking = marking
        self._place = place

    def __missing__(self, before: int) -> Effects:
        if len(self) >= _MAX_TABLE_SIZE:
            self.clear()
        effects = self[before] = self._marking.effects(self._place, before)
        return effects
