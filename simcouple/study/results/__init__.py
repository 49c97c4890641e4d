"""A study's trials and what follows from them: the ranking, the intervals, the result."""
