"""Gradient-based density spline surfaces, after Lange, Weller and Zachmann."""

from simcouple_plugins.gds.surfaces import Surfaces

__all__ = ["Surfaces"]
