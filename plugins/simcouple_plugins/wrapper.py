"""The base class of optimizers that wrap another optimizer."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import simcouple as sc
from simcouple.toolkit import Params, build_plugin, under_key


class Wrapper(sc.Optimizer):
    """An optimizer that passes every call on to `inner`, which shares its history."""

    inner: sc.Optimizer

    def start(self) -> None:
        self.inner.attach(self.problem, self.history, self.rng)
        self.design_size = self.inner.design_size

    def ask(self, n: int) -> Iterable[Params | sc.Proposal]:
        return self.inner.ask(n)

    def tell(self, trial: sc.Trial) -> None:
        self.inner.tell(trial)

    def extend(self, evaluations: int) -> None:
        super().extend(evaluations)
        self.inner.extend(evaluations)

    def verdict(self, trials: Sequence[sc.Trial]) -> sc.Verdict | None:
        return self.inner.verdict(trials)

    def pictures(self, problem: sc.Problem, trials: Sequence[sc.Trial]) -> Mapping[str, Any]:
        """Return the inner optimizer's figures, or none if `start` has yet to choose it."""
        return self.inner.pictures(problem, trials) if hasattr(self, "inner") else {}

    def next_of_inner(self) -> sc.Proposal | None:
        """Return one proposal of the inner optimizer, or None if it has none now."""
        return next(map(sc.Proposal.of, self.inner.ask(1) or ()), None)

    def search_only(self) -> sc.Optimizer:
        """Return the optimizer to use inside a wrapper that replicates and picks the winner."""
        return self


def build_inner(spec: object) -> sc.Optimizer:
    """Build the optimizer that an `optimizer` option names, without its own selection phase."""
    with under_key("optimizer"):
        inner = build_plugin(sc.Optimizer, spec)
    return inner.search_only() if isinstance(inner, Wrapper) else inner
