"""Finding numbers in what programs write."""
