"""OpenFOAM's applications: finding them, running them, and what their logs tell."""
