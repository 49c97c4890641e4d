"""A study: its plan, its record, its search, and the one loop that runs it."""
