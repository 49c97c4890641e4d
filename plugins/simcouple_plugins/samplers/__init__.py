"""Designs of experiments: optimizers that fill the space and ignore the outputs."""
