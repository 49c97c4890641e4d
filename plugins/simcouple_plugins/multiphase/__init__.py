"""Multiphase search, from coarse to fine, after Bodenstein and Zimmermann."""
