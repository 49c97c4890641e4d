"""Matplotlib figures. None is known to pyplot, so none opens a window or leaks."""
