"""Helpers that know nothing of studies: errors, locks, and files as people save them."""
