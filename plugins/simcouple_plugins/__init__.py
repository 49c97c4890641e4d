"""The built-in optimizers. They register as any other package's would."""


def simcouple_optimizers() -> dict[str, str]:
    return {
        "annealing": "simcouple_plugins.optimizers.annealing:Annealing",
        "auto": "simcouple_plugins.optimizers.auto:Auto",
        "ea": "simcouple_plugins.optimizers.evolution:Evolution",
        "grid": "simcouple_plugins.optimizers.grid:Grid",
        "hill-climbing": "simcouple_plugins.optimizers.climbing:HillClimbing",
        "lhs": "simcouple_plugins.optimizers.hypercube:LatinHypercube",
        "multiphase": "simcouple_plugins.optimizers.multiphase:Multiphase",
        "optuna": "simcouple_plugins.optimizers.optuna_samplers:OptunaSampler",
        "random": "simcouple_plugins.optimizers.sampling:RandomSearch",
        "sobol": "simcouple_plugins.optimizers.sampling:Sobol",
    }
