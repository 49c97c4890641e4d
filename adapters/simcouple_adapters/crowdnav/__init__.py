"""CrowdNav: a city in SUMO, some of whose cars follow a central router."""
