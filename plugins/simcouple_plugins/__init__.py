"""The built-in optimizers, their replaceable parts, and the Dask executor.

Each hook maps a plugin's name to its class, which is imported only when it is used.

Released stores identify an optimizer instance that is nested in another by its whole state: the
names of its classes, nested `Options` included, and of the attributes that `__init__` sets. A
renamed class must keep its old name as `__key_name__`, and those attributes must keep theirs.
"""

from pathlib import Path


def simcouple_optimizers() -> dict[str, str]:
    return {
        "annealing": "simcouple_plugins.heuristics.simulated_annealing:Annealing",
        "auto": "simcouple_plugins.auto:Auto",
        "ea": "simcouple_plugins.heuristics.evolutionary_algorithm:Evolution",
        "fixed": "simcouple_plugins.noise.budget_strategies:FixedReplications",
        "gds": "simcouple_plugins.gds.optimizer:Gds",
        "grid": "simcouple_plugins.samplers.grid:Grid",
        "hill-climbing": "simcouple_plugins.heuristics.hill_climbing:HillClimbing",
        "identify": "simcouple_plugins.noise.select_best:Identify",
        "inc": "simcouple_plugins.noise.racing_strategies:Racing",
        "inc+": "simcouple_plugins.noise.racing_strategies:RacingPlus",
        "lhs": "simcouple_plugins.samplers.latin_hypercube:LatinHypercube",
        "multiphase": "simcouple_plugins.multiphase.optimizer:Multiphase",
        "nsga2": "simcouple_plugins.pareto.nsga2:Nsga2",
        "ocba": "simcouple_plugins.noise.budget_strategies:Ocba",
        "optuna": "simcouple_plugins.heuristics.optuna_samplers:OptunaSampler",
        "random": "simcouple_plugins.samplers.sequences:RandomSearch",
        "smbo": "simcouple_plugins.bayesian.smbo:Smbo",
        "sobol": "simcouple_plugins.samplers.sequences:Sobol",
    }


def simcouple_executors() -> dict[str, str]:
    return {"dask": "simcouple_plugins.dask.executor:DaskExecutor"}


def simcouple_surrogates() -> dict[str, str]:
    return {
        "additive": "simcouple_plugins.surrogates.additive_kriging:AdditiveKriging",
        "forest": "simcouple_plugins.surrogates.random_forest:Forest",
        "kriging": "simcouple_plugins.surrogates.kriging_posterior:Kriging",
    }


def simcouple_infills() -> dict[str, str]:
    return {
        "aei": "simcouple_plugins.acquisition.noisy_variants:AugmentedImprovement",
        "bp": "simcouple_plugins.acquisition.acquisition_functions:BestPredicted",
        "ei": "simcouple_plugins.acquisition.acquisition_functions:ExpectedImprovement",
        "eqi": "simcouple_plugins.acquisition.noisy_variants:QuantileImprovement",
        "ipi": "simcouple_plugins.acquisition.acquisition_functions:InvestmentPortfolio",
        "lcb": "simcouple_plugins.acquisition.acquisition_functions:LowerConfidenceBound",
        "q-ei": "simcouple_plugins.acquisition.batch_variants:MultipointImprovement",
        "uncertainty": "simcouple_plugins.acquisition.acquisition_functions:Uncertainty",
    }


def simcouple_searchers() -> dict[str, str]:
    return {
        "ea": "simcouple_plugins.acquisition.maximizers:EvolutionarySearch",
        "focus": "simcouple_plugins.acquisition.maximizers:FocusSearch",
        "gradient": "simcouple_plugins.acquisition.maximizers:GradientSearch",
    }


def simcouple_templates() -> dict[str, Path]:
    return {"optimizer-plugin": Path(__file__).parent / "templates" / "optimizer-plugin"}
