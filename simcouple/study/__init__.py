"""Running a study: the scheduler's loop, the optimizer's side of it, and the results."""
