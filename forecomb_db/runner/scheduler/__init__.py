"""`forecomb serve`: a timer wakes each job, and the store decides whether it runs."""
