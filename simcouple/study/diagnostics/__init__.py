"""Warnings that a study's own trials suggest a mistake in how the model is coupled."""
