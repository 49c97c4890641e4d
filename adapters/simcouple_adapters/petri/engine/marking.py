"""The marking, and the notification of whatever depends on it."""

from collections.abc import Callable, Iterable
from typing import Any

import simcouple as sc
from simcouple_adapters.petri.engine.compiler import Evaluator

Listener = Callable[[Any], None]
Effects = tuple[tuple[Listener, Any], ...]
"""The listeners to call, each with its argument, after a firing has changed all its counts."""

_MAX_TABLE_SIZE = 4096
"""The entries of an `EffectTable`. This bounds its memory when a count keeps growing."""


class Marking:
    """The number of tokens in each place, with the listeners to call when it changes."""

    def __init__(self, names: list[str], token_limit: int) -> None:
        self.names = names
        self.counts = [0] * len(names)
        self.token_limit = token_limit
        self._watchers: list[list[tuple[Evaluator, Listener]]] = [[] for _ in names]
        self._always: list[Effects] = [() for _ in names]
        self._tables: dict[tuple[int, int], EffectTable] = {}

    def watch(self, places: Iterable[int], evaluate: Evaluator, listener: Listener) -> Any:
        """Call `listener` with each new value of `evaluate`, and return its current value."""
        watched = list(places)
        if len(watched) == 1:
            self._watchers[watched[0]].append((evaluate, listener))
            return evaluate(None)
        return self.poll(watched, evaluate, listener)

    def poll(self, places: Iterable[int], evaluate: Evaluator, listener: Listener) -> Any:
        """Watch a value that no single count determines, by evaluating it after every change."""
        last = evaluate(None)

        def recheck(_: None) -> None:
            nonlocal last
            if (value := evaluate(None)) != last:
                last = value
                listener(value)

        self.on_change(places, recheck)
        return last

    def on_change(self, places: Iterable[int], listener: Listener) -> None:
        """Call `listener` after every change to one of the places."""
        for place in places:
            self._always[place] += ((listener, None),)

    def table(self, place: int, change: int) -> "EffectTable":
        """Return the cached effects of adding `change` tokens to a place."""
        return self._tables.setdefault((place, change), EffectTable(self, place))

    def shift(self, place: int, change: int) -> Effects:
        """Add `change` tokens to a place's count, and return the effects to apply."""
        before = self.counts[place]
        self.counts[place] = before + change
        return self.effects(place, before)

    def effects(self, place: int, before: int) -> Effects:
        """Return the effects of a place's count changing from `before` to its current value."""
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
    """A cache of the effects of one change to one place, by the count before the change.

    Most guards and measures read a single place, and change their value at only a few counts. For
    most firings, one look-up here therefore shows that nothing needs to be evaluated.
    """

    def __init__(self, marking: Marking, place: int) -> None:
        self._marking = marking
        self._place = place

    def __missing__(self, before: int) -> Effects:
        if len(self) >= _MAX_TABLE_SIZE:
            self.clear()
        effects = self[before] = self._marking.effects(self._place, before)
        return effects
