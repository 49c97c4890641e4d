"""An example of an optimizer plugin."""

from pydantic import Field

import simcouple as sc


class Nudge(sc.Optimizer):
    """Takes random steps around the best design so far."""

    class Options(sc.Optimizer.Options):
        """The keys of a study file's [optimizer] table."""

        step: float = Field(0.1, gt=0)
        """The standard deviation of a step, as a share of each range."""

    def start(self):
        self.best = None

    def ask(self, n):
        for _ in range(n):
            if (point := self.near_the_best() or self.random_point()) is None:
                return  # The space is used up.
            yield point

    def tell(self, trial):
        if trial.feasible and (self.best is None or trial.loss < self.best.loss):
            self.best = trial

    def near_the_best(self):
        if self.best is None:
            return None
        centre = self.space.to_unit(self.best.params)
        point = self.space.from_unit(self.rng.normal(centre, self.options.step))
        return point if self.is_new(point) else None


def simcouple_optimizers():
    return {"nudge": Nudge}
