"""Optimizers that need no surrogate of ours: local and evolutionary searches, and Optuna's."""
