"""The user's case: which files belong to it, how it is copied and edited, and what runs in it."""
