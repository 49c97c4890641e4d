"""A study or a comparison as one HTML page, and as figures and a data frame.

sources      what a path or a result gives to report on
study        a study's sections, from its `runs`: `answer`, `leaders`, `parameters`, `trials`
comparison   a comparison's sections
report       the sections as a page
"""
