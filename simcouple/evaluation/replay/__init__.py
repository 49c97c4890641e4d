"""Answering a study from stored results, with no simulator."""
