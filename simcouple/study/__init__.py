"""The one loop, and all that feeds it: the search, seeds, the cache, run folders."""
