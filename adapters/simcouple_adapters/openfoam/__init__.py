"""The `openfoam` simulator, which runs any OpenFOAM case.

`simulator.py` joins four parts. `case` finds, copies and edits the user's case. `dictionaries`
parses OpenFOAM's files. `applications` runs OpenFOAM and follows its logs. `postprocessing` reads
the outputs. Throughout, a file's "place" is its path relative to the case, such as `0/U`.
"""
