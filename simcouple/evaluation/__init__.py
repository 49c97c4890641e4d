"""Turning a trial into the runs that it is made of, and finding or making each of them.

A study asks a `RunSource` for each trial. Live, that answers from the cache or describes a job for
the executor. Offline, it replays stored runs. `simcouple eval` and `simcouple check` make runs
here too, outside any study.
"""
