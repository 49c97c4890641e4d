"""An electrostatic precipitator with 49 slots, on OpenFOAM."""
