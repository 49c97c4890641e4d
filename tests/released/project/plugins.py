"""A user's own simulator and optimizer."""

import random

import simcouple as sc


class Dice(sc.Simulator):
    class Options(sc.Simulator.Options):
        sides: int = 6

    takes_seed = True

    def parameters(self):
        return {"bonus": sc.Real(0, 1)}

    def simulate(self, run):
        return {
            "score": random.Random(run.seed).randint(1, self.options.sides) + run.params["bonus"]
        }

    def version(self):
        return "dice 1.0"


class Nudge(sc.Optimizer):
    class Options(sc.Optimizer.Options):
        step: float = 0.1

    def start(self):
        self.centre = [0.5] * self.space.dimension

    def ask(self, n):
        for _ in range(n):
            yield self.space.from_unit(self.rng.normal(self.centre, self.options.step))


def simcouple_simulators():
    return {"dice": Dice}


@sc.hookimpl
def simcouple_optimizers():
    return {"nudge": Nudge}
