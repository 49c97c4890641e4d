"""Optimization under noise: replication strategies, and selection of the truly best design."""
