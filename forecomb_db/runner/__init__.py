"""A run: the pull, shards on local or Dask workers, and the scheduler."""
