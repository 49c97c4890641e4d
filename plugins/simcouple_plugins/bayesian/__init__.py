"""Optimizers made of a surrogate, a criterion and a search."""
