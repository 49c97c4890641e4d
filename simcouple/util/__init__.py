"""Helpers that know nothing of studies: errors, file locks, and readers of users' files."""
