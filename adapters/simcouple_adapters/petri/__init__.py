"""Stochastic coloured Petri nets (Jensen, 1997), and their simulation.

`net` builds a net in Python, or reads it from TOML or from TimeNET's XML. `language` parses and
type-checks it once. `engine` simulates it for given parameters and a seed, and `output_analysis`
estimates its reward measures. `simulator` joins these into a plugin.
"""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from simcouple_adapters.petri.net import Net
else:

    def __getattr__(name: str) -> type:
        """Import `Net` on first use, so that listing the plugins does not load SimPy."""
        if name != "Net":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from simcouple_adapters.petri.net import Net

        return Net


__all__ = ["Net"]
