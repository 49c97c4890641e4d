"""The search for a binding: the tokens that a firing takes from its input places."""

from typing import Any, NamedTuple

from simcouple_adapters.petri.engine import token_pools
from simcouple_adapters.petri.engine.compiler import Evaluator, as_count
from simcouple_adapters.petri.engine.net_state import NetState
from simcouple_adapters.petri.engine.random_streams import uniforms
from simcouple_adapters.petri.engine.token_pools import Token, TokenPool
from simcouple_adapters.petri.language.syntax_tree import ONE, Node, operation
from simcouple_adapters.petri.language.transitions import CheckedTransition, InputArc

Binding = tuple[dict[int, Any], dict[int, list[Token]]]
"""Two dicts by input place: the value of the arc's variable, and the tokens that the arc takes."""


class _Arc(NamedTuple):
    """A coloured input arc. `default` is the value of its variable if it takes no token."""

    place: int
    pool: TokenPool
    number: Evaluator
    default: Any


class Binder:
    """Finds bindings for the coloured input arcs of one transition.

    A guard on a single token filters the pool of that arc. The other guards make up `joint`, which
    needs a backtracking search. `counted` holds the places whose counts `joint` reads, and
    `watched` all places whose changes can create or destroy a binding.
    """

    def __init__(self, transition: CheckedTransition, places: list[int], state: NetState) -> None:
        self._transition = transition
        self._compile = state.compile
        self._random = uniforms(state.seed, f"{transition.name} picks")
        joint = [guard for guard in transition.local_guards if len(guard.reads) > 1]
        self.joint = state.compile(operation("&&", *joint)) if joint else None
        self.counted = {place for guard in joint for place in guard.read("count")}
        self.watched = {*transition.inputs, *self.counted}
        self._searched = {place for guard in joint for place in guard.read("token")}
        # FIFO and LIFO places come first: with one candidate each, they prune a search the most.
        arcs = sorted((transition.inputs[place] for place in places), key=self._is_unordered)
        keyed = self._keyed_pools(arcs, joint)
        self.arcs = [
            _Arc(
                arc.place.index,
                keyed.get(arc.place.index) or self._pool(arc),
                self._number(arc),
                arc.place.colour and arc.place.colour.default,
            )
            for arc in arcs
        ]
        for arc in self.arcs:
            state.coloured[arc.place].on_arrival.append(arc.pool.add)
            state.coloured[arc.place].on_leaving.append(arc.pool.discard)

    def exists(self, _: None = None) -> bool:
        """Return whether there is a binding. The unused argument makes this an `Evaluator`."""
        if self.joint:
            return self.find() is not None
        for _place, pool, number, _default in self.arcs:  # noqa: SIM110  A hot path.
            if not pool.has(number(None)):
                return False
        return True

    def find(self) -> Binding | None:
        """Return a binding that satisfies the guards, or None."""
        values: dict[int, Any] = {}
        groups: dict[int, list[Token]] = {}
        if self.joint:
            return (values, groups) if self._search(0, values, groups) else None
        for place, pool, number, default in self.arcs:
            group = pool.pick(number(None))
            if group is None:
                return None
            values[place], groups[place] = group[0][1] if group else default, group
        return values, groups

    def reserve(self) -> Binding | None:
        """Find a binding, and remove its tokens from this transition's pools."""
        if binding := self.find():
            for arc in self.arcs:
                for token in binding[1][arc.place]:
                    arc.pool.discard(token)
        return binding

    def _search(self, depth: int, values: dict[int, Any], groups: dict[int, list[Token]]) -> bool:
        """Extend a partial binding from the arc at `depth` on. Return whether that succeeded."""
        if depth == len(self.arcs):
            return bool(self.joint and self.joint(values))
        place, pool, number, default = self.arcs[depth]
        if place in self._searched:
            options: Any = ([token] for token in pool.candidates(values))
        else:
            options = [] if (only := pool.pick(number(None))) is None else [only]
        for group in options:
            values[place], groups[place] = group[0][1] if group else default, group
            if self._search(depth + 1, values, groups):
                return True
        return False

    def _is_unordered(self, arc: InputArc) -> bool:
        return arc.place.order == "random"

    def _number(self, arc: InputArc) -> Evaluator:
        number, where = self._compile(arc.number), self._transition.name
        if arc.number.reads:
            # In a marking in which nothing fires it may be no valid count. A firing checks it.
            return lambda _: int(n) if 0 <= (n := number(None)) < 2**53 else 0
        fixed = as_count(number(None), where)
        return lambda _: fixed

    def _test(self, place: int, node: Node) -> Evaluator:
        evaluate = self._compile(node)
        return lambda value: evaluate({place: value})

    def _filter(self, place: int) -> Evaluator | None:
        """Return a test for the guards that read only the token from this place, if any."""
        own = [g for g in self._transition.local_guards if g.reads == {("token", place)}]
        if not own:
            return None
        return self._test(place, own[0] if len(own) == 1 else operation("&&", *own))

    def _pool(self, arc: InputArc) -> TokenPool:
        test = self._filter(arc.place.index)
        if not self._is_unordered(arc):
            return token_pools.QueuePool(None, head_guard=test)
        if self._transition.written.take_first:
            return token_pools.FirstFitPool(test, head_guard=None)
        return token_pools.RandomPool(test, self._random)

    def _keyed_pools(self, arcs: list[InputArc], joint: list[Node]) -> dict[int, TokenPool]:
        """Return pools for a hash join on the first guard of the form `f(x) == g(y)`, by place."""
        order = {arc.place.index: position for position, arc in enumerate(arcs)}
        for guard in joint if not self._transition.written.take_first else ():
            sides = {tuple(side.reads): side for side in guard.args}
            if guard.op != "==" or [len(reads) for reads in sides] != [1, 1] or guard.read("count"):
                continue
            by_place = {reads[0][1]: side for reads, side in sides.items()}
            first, second = sorted(by_place, key=order.__getitem__)
            pools = {
                place: token_pools.KeyedPool(
                    self._filter(place),
                    self._random,
                    self._test(place, by_place[place]),
                    self._compile(by_place[first]) if place == second else None,
                )
                for place in (first, second)
                if self._is_unordered(arcs[order[place]])
            }
            if len(pools) == 2:
                pools[first].pair_with(pools[second])
            return dict(pools)
        return {}


class SingleBinder(Binder):
    """A faster `Binder` for the usual case of one token from one place."""

    def __init__(self, transition: CheckedTransition, places: list[int], state: NetState) -> None:
        super().__init__(transition, places, state)
        self._place, self._only_pool, _, _ = self.arcs[0]

    def find(self) -> Binding | None:
        token = self._only_pool.one()
        return token and ({self._place: token[1]}, {self._place: [token]})

    def reserve(self) -> Binding | None:
        if (token := self._only_pool.one()) is None:
            return None
        self._only_pool.discard(token)
        return {self._place: token[1]}, {self._place: [token]}


def binder_for(transition: CheckedTransition, places: list[int], state: NetState) -> Binder:
    """Return the fastest binder that fits a transition with these coloured input `places`."""
    is_single = [transition.inputs[place].number for place in places] == [ONE] and all(
        len(guard.reads) == 1 for guard in transition.local_guards
    )
    return (SingleBinder if is_single else Binder)(transition, places, state)
