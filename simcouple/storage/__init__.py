"""The SQLite file that holds the cache and every study: plain data, one writer."""
