"""A simulator and an optimizer of your own, in a file beside the study."""

import math
import random
import statistics

import simcouple as sc


class Thrower(sc.Simulator):
    """A ball thrown by an unsteady arm."""

    class Options(sc.Simulator.Options):
        height: float = 2.0
        """Where the ball leaves the hand, in metres."""

    takes_seed = True

    def parameters(self):
        return {"angle": sc.Real(5, 85), "speed": sc.Real(5, 30)}

    def simulate(self, run):
        rng = random.Random(run.seed)
        throws = [
            self.throw(run.params["speed"], rng.gauss(run.params["angle"], 3)) for _ in range(50)
        ]
        error = statistics.stdev(throws) / math.sqrt(len(throws))
        return {"distance": sc.Estimate(statistics.mean(throws), error)}

    def throw(self, speed, angle):
        forward, up = speed * math.cos(math.radians(angle)), speed * math.sin(math.radians(angle))
        return forward * (up + math.sqrt(up**2 + 2 * 9.81 * self.options.height)) / 9.81


class Nudge(sc.Optimizer):
    """Random steps around the best design so far."""

    class Options(sc.Optimizer.Options):
        step: float = 0.1
        """As a share of each range."""

    def start(self):
        self.best = None

    def ask(self, n):
        for _ in range(n):
            if self.best is None:
                yield self.random_point()
            else:
                centre = self.space.to_unit(self.best.params)
                yield self.space.from_unit(self.rng.normal(centre, self.options.step))

    def tell(self, trial):
        if trial.feasible and (self.best is None or trial.loss < self.best.loss):
            self.best = trial


def simcouple_simulators():
    return {"thrower": Thrower}


def simcouple_optimizers():
    return {"nudge": Nudge}
