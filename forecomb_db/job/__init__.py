"""The job file, its defaults, and the plan that they resolve to."""
