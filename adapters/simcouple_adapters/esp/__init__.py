"""The `esp` simulator: an electrostatic precipitator with 49 slots, on OpenFOAM."""
