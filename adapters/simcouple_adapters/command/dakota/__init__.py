"""Dakota's way of calling an analysis driver: a parameters file in, a results file out."""
