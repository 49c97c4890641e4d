"""The built-in optimizers. They register as any other package's would."""


def simcouple_optimizers() -> dict[str, str]:
    return {
        "auto": "simcouple_plugins.optimizers.auto:Auto",
        "ea": "simcouple_plugins.optimizers.evolution:Evolution",
        "grid": "simcouple_plugins.optimizers.grid:Grid",
        "lhs": "simcouple_plugins.optimizers.hypercube:LatinHypercube",
        "random": "simcouple_plugins.optimizers.sampling:RandomSearch",
        "sobol": "simcouple_plugins.optimizers.sampling:Sobol",
    }
