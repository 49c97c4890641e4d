"""The adapter for scenarios of the traffic simulator SUMO."""
