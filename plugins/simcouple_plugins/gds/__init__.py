"""GDS: gradient-based density spline surfaces (Lange, Weller and Zachmann, 2017)."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from simcouple_plugins.gds.surfaces import Surfaces
else:

    def __getattr__(name: str) -> type:
        """Import `Surfaces` on first use, so that listing the plugins does not load SciPy."""
        if name != "Surfaces":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from simcouple_plugins.gds.surfaces import Surfaces

        return Surfaces


__all__ = ["Surfaces"]
