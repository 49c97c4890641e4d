"""The store: one SQLite file with the cache and every study, as plain data with one writer."""
