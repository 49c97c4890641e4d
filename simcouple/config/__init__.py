"""Turning a study file or a Python call into a checked study with its plugins built."""
