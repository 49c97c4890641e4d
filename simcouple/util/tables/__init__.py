"""The one reader of tables, for `cache import` and for the output of a program.

parser     `parse_table`, the entry point
rows       splits text into rows of cells
header     finds the separator and the header
workbooks  reads the rows of an Excel workbook
table      `Table`, the result
numbers    turns a column into numbers, and finds its decimal mark
"""
