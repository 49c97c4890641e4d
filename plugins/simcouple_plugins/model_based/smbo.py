"""The optimizer `smbo`: a composed search, inside a replication strategy if it has one."""

from collections.abc import Sequence
from typing import Any

import simcouple as sc
from simcouple.toolkit import as_spec, build_plugin, under_key
from simcouple_plugins.model_based.composition import Composition
from simcouple_plugins.noise.contest import final_verdict
from simcouple_plugins.noise.tally import Tally
from simcouple_plugins.wrapper import Wrapper


class Smbo(Wrapper):
    """A surrogate proposes a point for each criterion, and an EA fills the rest of each round.

    Each part is a plugin: a name, or a table of name and options.
    """

    __key_name__ = "simcouple_plugins.Smbo"

    Options = Composition.Options
    options: Composition.Options
    warm_start = True

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.inner = self._search = Composition(**options)
        self.leaves_bounds = self.inner.leaves_bounds
        if spec := self.options.replication:
            table = as_spec(spec)
            with under_key("replication"):
                self.inner = build_plugin(sc.Optimizer, table | {"optimizer": self._search})

    def verdict(self, trials: Sequence[sc.Trial]) -> sc.Verdict | None:
        if self.options.replication:
            return self.inner.verdict(trials)
        tally, best = Tally(self.problem, trials), self._search.effective_best(trials)
        return final_verdict(tally, tally.point(best), 0.0) if best else None
