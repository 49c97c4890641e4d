"""The comparison of optimizers on several problems and seeds, as many ordinary studies.

`comparison_file` reads the file, and `run_comparison` runs one of the `jobs` for each problem and
seed. `regret` scores each study's answer, and `results` ranks the optimizers by those scores.
"""
