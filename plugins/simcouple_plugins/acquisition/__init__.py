"""Criteria for what to run next."""
