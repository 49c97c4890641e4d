"""CrowdNav (Schmid et al., 2017): a city in SUMO whose smart cars follow a central router."""
