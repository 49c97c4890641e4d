"""Stochastic coloured Petri nets.

`net` describes one, in Python, TOML or TimeNET's XML. `language` parses and checks it, once.
`engine` plays it for given parameters and a seed, and `observing` turns that into outputs.
"""

from simcouple_adapters.petri.net import Net

__all__ = ["Net"]
