"""`simcouple check`: a few runs that show whether a study is worth starting."""
