"""Stochastic coloured Petri nets (Jensen, 1997), and their simulation.

`net` builds a net in Python, or reads it from TOML or from TimeNET's XML. `language` parses and
type-checks it once. `engine` simulates it for given parameters and a seed, and `output_analysis`
estimates its reward measures. `simulator` joins these into a plugin.
"""

from simcouple_adapters.petri.net import Net

__all__ = ["Net"]
