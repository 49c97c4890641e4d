"""Surrogates, which predict the loss of designs that have not been simulated."""
