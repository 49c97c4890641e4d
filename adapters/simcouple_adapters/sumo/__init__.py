"""Any SUMO scenario as a simulator."""
