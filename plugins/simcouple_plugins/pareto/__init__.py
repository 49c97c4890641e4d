"""Multi-objective optimizers, which search for a Pareto front."""
