"""The built-in optimizers, their parts, and the Dask executor."""

from pathlib import Path


def simcouple_optimizers() -> dict[str, str]:
    return {
        "annealing": "simcouple_plugins.optimizers.annealing:Annealing",
        "auto": "simcouple_plugins.auto.optimizer:Auto",
        "ea": "simcouple_plugins.optimizers.evolution:Evolution",
        "fixed": "simcouple_plugins.noise.budgets:FixedReplications",
        "gds": "simcouple_plugins.gds.optimizer:Gds",
        "grid": "simcouple_plugins.optimizers.grid:Grid",
        "hill-climbing": "simcouple_plugins.optimizers.climbing:HillClimbing",
        "identify": "simcouple_plugins.noise.identify:Identify",
        "inc": "simcouple_plugins.noise.racing:Inc",
        "inc+": "simcouple_plugins.noise.racing:IncPlus",
        "lhs": "simcouple_plugins.optimizers.hypercube:LatinHypercube",
        "multiphase": "simcouple_plugins.optimizers.multiphase:Multiphase",
        "nsga2": "simcouple_plugins.pareto.nsga2:Nsga2",
        "ocba": "simcouple_plugins.noise.budgets:Ocba",
        "optuna": "simcouple_plugins.optimizers.optuna_samplers:OptunaSampler",
        "random": "simcouple_plugins.optimizers.sampling:RandomSearch",
        "smbo": "simcouple_plugins.model_based.smbo:Smbo",
        "sobol": "simcouple_plugins.optimizers.sampling:Sobol",
    }


def simcouple_executors() -> dict[str, str]:
    return {"dask": "simcouple_plugins.dask.executor:DaskExecutor"}


def simcouple_surrogates() -> dict[str, str]:
    return {
        "additive": "simcouple_plugins.surrogates.additive:AdditiveKriging",
        "forest": "simcouple_plugins.surrogates.forest:Forest",
        "kriging": "simcouple_plugins.surrogates.kriging:Kriging",
    }


def simcouple_infills() -> dict[str, str]:
    return {
        "aei": "simcouple_plugins.infill.noisy:AugmentedImprovement",
        "bp": "simcouple_plugins.infill.criteria:BestPredicted",
        "ei": "simcouple_plugins.infill.criteria:ExpectedImprovement",
        "eqi": "simcouple_plugins.infill.noisy:QuantileImprovement",
        "ipi": "simcouple_plugins.infill.criteria:InvestmentPortfolio",
        "lcb": "simcouple_plugins.infill.criteria:LowerConfidenceBound",
        "q-ei": "simcouple_plugins.infill.multipoint:MultipointImprovement",
        "uncertainty": "simcouple_plugins.infill.criteria:Uncertainty",
    }


def simcouple_searchers() -> dict[str, str]:
    return {
        "ea": "simcouple_plugins.searchers.searchers:EvolutionarySearch",
        "focus": "simcouple_plugins.searchers.searchers:FocusSearch",
        "gradient": "simcouple_plugins.searchers.searchers:GradientSearch",
    }


def simcouple_templates() -> dict[str, Path]:
    return {"optimizer-plugin": Path(__file__).parent / "templates" / "optimizer-plugin"}
