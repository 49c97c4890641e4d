"""OpenFOAM's dictionary files: parsing them, looking values up, and setting entries."""
