"""Searches for a Pareto front."""
