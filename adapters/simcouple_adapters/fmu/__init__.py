"""The `fmu` simulator, which runs a Functional Mock-up Unit (FMI 2 or 3) through FMPy."""
