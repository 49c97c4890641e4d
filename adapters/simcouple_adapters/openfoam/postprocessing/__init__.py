"""The outputs of a solved case, from its fields, its function objects and its logs."""
