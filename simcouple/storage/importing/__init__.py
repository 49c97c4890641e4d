"""`cache import`, which puts results that were computed elsewhere into a store's cache.

table_import  `import_rows`, the entry point
formats       reads the file, and turns Dakota's, TOE's and our own export into plain tables
result_table  the table and the options
case_columns  applies the study's units, cases and formulas to the table
columns       finds the column of each parameter and output
row_inputs    finds a row's design and case
row_reader    turns each row into a run
"""
