"""Models that predict a loss from the results so far."""
