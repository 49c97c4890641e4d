"""Studies as people read them: progress, the summary, and exports."""
