"""Test functions for optimization, with known optima."""
