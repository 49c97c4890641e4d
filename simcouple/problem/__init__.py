"""The optimization problem: its parameters, objectives and constraints."""
