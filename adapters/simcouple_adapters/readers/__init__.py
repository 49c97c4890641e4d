"""Readers that find a simulator's outputs in what it has printed or written.

`output_spec.Output` is the entry point. Tables are read by the toolkit's `parse_table`.
"""
