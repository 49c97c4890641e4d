"""The seams: what a simulator, an optimizer and an executor promise, and what they exchange."""
