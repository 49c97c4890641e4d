"""Models that follow the Functional Mock-up Interface, run by FMPy."""
