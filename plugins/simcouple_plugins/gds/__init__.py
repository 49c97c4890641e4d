"""Gradient-based density spline surfaces, after Lange, Weller and Zachmann."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from simcouple_plugins.gds.surfaces import Surfaces
else:

    def __getattr__(name: str) -> type:
        """On first use, since listing the plugins imports this package."""
        if name != "Surfaces":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from simcouple_plugins.gds.surfaces import Surfaces

        return Surfaces


__all__ = ["Surfaces"]
