"""Warnings that a study draws from its own results, about a coupling that may be wrong."""
