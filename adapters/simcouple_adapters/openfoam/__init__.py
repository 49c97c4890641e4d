"""Any OpenFOAM case as a simulator."""
