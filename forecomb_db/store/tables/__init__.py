"""The tables as they are today. The migrations build them, and a test compares the two.

Periods and origins are whole numbers on the job's calendar (see `core/calendar.py`); the views turn them into
timestamps. The large tables have no foreign keys, whose checks would halve the speed of COPY.
"""

from forecomb_db.store.schemas import SCHEMA
from forecomb_db.store.tables import forecasts, jobs, regressors, scores
from forecomb_db.store.tables.columns import metadata

__all__ = ["SCHEMA", "forecasts", "jobs", "metadata", "regressors", "scores"]
