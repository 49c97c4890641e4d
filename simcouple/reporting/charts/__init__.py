"""The report's Matplotlib figures. They do not use pyplot, so none opens a window or leaks."""
