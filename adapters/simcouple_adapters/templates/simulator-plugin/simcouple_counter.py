import random

import simcouple as sc


class Counter(sc.Simulator):
    """A service counter with one queue. Faster service costs more, and so does waiting."""

    class Options(sc.Simulator.Options):
        """The keys that a study file may give under [simulator]."""

        customers: int = 2000
        """How many arrive in one run, about one a minute."""

    takes_seed = True

    def parameters(self):
        return {"rate": sc.Real(1.1, 4)}

    def simulate(self, run):
        rng, rate, wait, total = random.Random(run.seed), run.params["rate"], 0.0, 0.0
        for _ in range(self.options.customers):
            wait = max(0.0, wait + rng.expovariate(rate) - rng.expovariate(1))
            total += wait
        return {"cost": rate + total / self.options.customers}


def simcouple_simulators():  # The hook through which simcouple finds the plugin.
    return {"counter": Counter}
