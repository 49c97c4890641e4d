"""The check of a coupling: a few runs that show whether a study is worth starting."""
