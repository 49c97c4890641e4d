from pydantic import Field

import simcouple as sc


class Nudge(sc.Optimizer):
    """Random steps around the best point so far."""

    class Options(sc.Optimizer.Options):
        step: float = Field(0.1, gt=0)
        """As a share of each range."""

    def start(self):
        self.best = None

    def ask(self, n):
        for _ in range(n):
            point = self.near_the_best() or self.random_point()
            if point is None:  # The space is used up.
                return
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
