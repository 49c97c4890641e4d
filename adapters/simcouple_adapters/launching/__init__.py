"""Filling parameters into commands and templates, and running them."""
