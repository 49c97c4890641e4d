"""Replication, and telling the best of a noisy simulator's points from the luckiest."""
