"""Results computed elsewhere, on their way into the cache.

files      a file's bytes, to rows of cells under a header
layouts    what Dakota, TOE and our own export add to a plain table
columns    which column is which parameter or output
cells      a column's text, to numbers and choices
rows       a table's rows, to runs of the model
importing  those, to results in the store
"""
