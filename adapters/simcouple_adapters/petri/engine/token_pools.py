"""Token pools: the tokens of a place that are available to one input arc.

Each arc has its own pool, which is filtered by the guard as tokens arrive. Finding a token
therefore never needs a scan of the place.
"""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator
from heapq import heapify, heappop, heappush
from itertools import islice
from typing import Any, Generic, TypeVar

from simcouple_adapters.petri.engine.compiler import Evaluator
from simcouple_adapters.petri.engine.random_streams import RandomStream

K = TypeVar("K", bound=Hashable)

Token = tuple[int, Any]
"""A rank and a value. The rank is unique in its place, and lower for a token that leaves sooner."""


class RandomSet(Generic[K]):
    """A set that can be sampled at random in constant time."""

    def __init__(self) -> None:
        self.items: list[K] = []
        self._positions: dict[K, int] = {}

    def add(self, item: K) -> None:
        self._positions[item] = len(self.items)
        self.items.append(item)

    def discard(self, item: K) -> None:
        position = self._positions.pop(item, None)
        if position is not None:
            last = self.items.pop()
            if position < len(self.items):
                self.items[position], self._positions[last] = last, position

    def shuffled(self, random: RandomStream) -> Iterator[K]:
        """Yield the items in random order, by a lazy Fisher-Yates shuffle."""
        items, positions = self.items, self._positions
        for here in range(len(items)):
            there = here + int(random() * (len(items) - here))
            items[here], items[there] = items[there], items[here]
            positions[items[here]], positions[items[there]] = here, there
            yield items[here]


class TokenPool(ABC):
    """The tokens available to one arc, by rank. A token that fails `guard` never enters."""

    def __init__(self, guard: Evaluator | None) -> None:
        self.tokens: dict[int, Token] = {}
        self.guard = guard

    @abstractmethod
    def add(self, token: Token) -> None: ...

    @abstractmethod
    def discard(self, token: Token) -> None: ...

    @abstractmethod
    def pick(self, count: int) -> list[Token] | None:
        """Return the tokens that the arc would take, or None if there are too few."""

    @abstractmethod
    def one(self) -> Token | None:
        """Return the single token that the arc would take, or None."""

    @abstractmethod
    def candidates(self, values: dict[int, Any]) -> Iterator[Token]:
        """Yield the tokens that could extend the partial binding `values`."""

    def has(self, count: int) -> bool:
        return len(self.tokens) >= count


class QueuePool(TokenPool):
    """A pool in order of rank. A token at the head that fails `head_guard` blocks the rest."""

    def __init__(self, guard: Evaluator | None, head_guard: Evaluator | None) -> None:
        super().__init__(guard)
        self._head_guard = head_guard
        self._ranks: list[int] = []

    def add(self, token: Token) -> None:
        if self.guard is None or self.guard(token[1]):
            self.tokens[token[0]] = token
            heappush(self._ranks, token[0])

    def discard(self, token: Token) -> None:
        tokens, ranks = self.tokens, self._ranks
        if tokens.pop(token[0], None) is None:
            return
        # Lazy deletion: a stale rank stays until it is at the top, or until most ranks are stale.
        while ranks and ranks[0] not in tokens:
            heappop(ranks)
        if len(ranks) > 2 * len(tokens) + 16:
            ranks[:] = tokens
            heapify(ranks)

    def pick(self, count: int) -> list[Token] | None:
        if len(self.tokens) < count:
            return None
        front = self._front(count)
        if self._head_guard is None or all(self._head_guard(token[1]) for token in front):
            return front
        return None

    def one(self) -> Token | None:
        token = self.tokens[self._ranks[0]] if self.tokens else None
        return token if self._head_guard is None or (token and self._head_guard(token[1])) else None

    def has(self, count: int) -> bool:
        return (self.one() if count == 1 else self.pick(count)) is not None

    def candidates(self, values: dict[int, Any]) -> Iterator[Token]:
        return iter(self.pick(1) or ())

    def _front(self, count: int) -> list[Token]:
        """Return the `count` tokens of lowest rank, without removing them."""
        if count == 1:
            return [self.tokens[self._ranks[0]]]
        found: dict[int, Token] = {}
        while len(found) < count:
            if (rank := heappop(self._ranks)) in self.tokens:
                found[rank] = self.tokens[rank]
        for rank in found:
            heappush(self._ranks, rank)
        return list(found.values())


class FirstFitPool(QueuePool):
    """A pool for `take_first`, which gives the oldest of the tokens that pass the guard."""

    def candidates(self, values: dict[int, Any]) -> Iterator[Token]:
        return iter(sorted(self.tokens.values()))


class RandomPool(TokenPool):
    """A pool from which each token is equally likely to be taken."""

    def __init__(self, guard: Evaluator | None, random: RandomStream) -> None:
        super().__init__(guard)
        self._random = random
        self._ranks: RandomSet[int] = RandomSet()

    def add(self, token: Token) -> None:
        if self.guard is None or self.guard(token[1]):
            self.tokens[token[0]] = token
            self._ranks.add(token[0])

    def discard(self, token: Token) -> None:
        if self.tokens.pop(token[0], None):
            self._ranks.discard(token[0])

    def pick(self, count: int) -> list[Token] | None:
        if len(self.tokens) < count:
            return None
        return list(islice(self.candidates({}), count))

    def one(self) -> Token | None:
        ranks = self._ranks.items
        return self.tokens[ranks[int(self._random() * len(ranks))]] if ranks else None

    def candidates(self, values: dict[int, Any]) -> Iterator[Token]:
        return map(self.tokens.__getitem__, self._ranks.shuffled(self._random))


class KeyedPool(RandomPool):
    """One side of a hash join for a guard such as `x.id == y.id`. Tokens are grouped by `key`.

    The side that is searched second looks up the key that `probe` computes from the first token. If
    both sides are keyed they are paired, and the first tries only the keys that both have.
    """

    def __init__(
        self, guard: Evaluator | None, random: RandomStream, key: Evaluator, probe: Evaluator | None
    ) -> None:
        super().__init__(guard, random)
        self._key = key
        self._probe = probe
        self._buckets: dict[Any, RandomSet[int]] = {}
        self._shared: RandomSet[Any] = RandomSet()
        self._partner: KeyedPool | None = None

    def pair_with(self, other: "KeyedPool") -> None:
        self._partner, other._partner, other._shared = other, self, self._shared

    def add(self, token: Token) -> None:
        key = self._key(token[1])
        if key == key and (self.guard is None or self.guard(token[1])):  # NaN equals nothing.
            self.tokens[token[0]] = token
            if key not in self._buckets:
                self._buckets[key] = RandomSet()
                if self._partner and key in self._partner._buckets:
                    self._shared.add(key)
            self._buckets[key].add(token[0])

    def discard(self, token: Token) -> None:
        if self.tokens.pop(token[0], None):
            key = self._key(token[1])
            self._buckets[key].discard(token[0])
            if not self._buckets[key].items:
                del self._buckets[key]
                self._shared.discard(key)

    def candidates(self, values: dict[int, Any]) -> Iterator[Token]:
        keys = [self._probe(values)] if self._probe else self._shared.shuffled(self._random)
        for key in keys:
            if bucket := self._buckets.get(key):
                yield from map(self.tokens.__getitem__, bucket.shuffled(self._random))
