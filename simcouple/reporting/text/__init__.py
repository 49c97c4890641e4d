"""The text that the commands print: progress, summaries and tables."""
