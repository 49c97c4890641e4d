"""Optimizers against problems over seeds. A comparison is many ordinary studies.

design      the comparison file
heats       one problem and one seed: every optimizer's study, in one store and one process
running     all heats, in parallel
judging     how good the point really is that a study reports
standings   medians, ranks and distances
"""
