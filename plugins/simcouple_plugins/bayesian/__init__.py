"""Bayesian optimization: optimizers that fit a surrogate and maximize an acquisition function."""
