"""The default optimizer, which chooses among the others."""
