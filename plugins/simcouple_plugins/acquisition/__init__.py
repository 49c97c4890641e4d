"""Acquisition functions (infill criteria), which rate what to simulate next, and their search."""
