"""Ways to find where a criterion is highest."""
