"""The arithmetic of a run, on a whole shard of series at a time. Arrays in, arrays out; no database."""
