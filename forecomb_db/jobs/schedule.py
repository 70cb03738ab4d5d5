"""The `[schedule]` table of a job file."""

from forecomb_db.options import Options


class ScheduleSpec(Options):
    cron: str
