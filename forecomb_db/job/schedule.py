"""The `[schedule]` table of a job file, and the times that it names."""

from dataclasses import dataclass
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

from cronsim import CronSim, CronSimError
from pydantic import field_validator

from forecomb_db.core.options import Options

_SHORTHANDS = {
    "@hourly": "0 * * * *",
    "@daily": "0 0 * * *",
    "@midnight": "0 0 * * *",
    "@weekly": "0 0 * * 0",
    "@monthly": "0 0 1 * *",
    "@yearly": "0 0 1 1 *",
    "@annually": "0 0 1 1 *",
}


@dataclass(frozen=True)
class Timetable:
    """Cron as Debian reads it. APScheduler would count weekdays from Monday, and want both day fields."""

    cron: str
    timezone: str

    def after(self, moment: datetime) -> datetime:
        """The first tick later than `moment`, in UTC: local times do not rise through a repeated hour."""
        ticks = CronSim(_SHORTHANDS.get(self.cron, self.cron), moment.astimezone(ZoneInfo(self.timezone)))
        return next(tick for tick in (local.astimezone(UTC) for local in ticks) if tick > moment)


class ScheduleSpec(Options):
    cron: str

    @field_validator("cron")
    @classmethod
    def _standard(cls, cron: str) -> str:
        form = 'Give minute, hour, day of month, month and day of week, as in "0 6 * * 1-5"'
        if cron not in _SHORTHANDS and len(cron.split()) != 5:
            raise ValueError(f"{cron!r} does not have five fields. {form}")
        try:
            Timetable(cron, "UTC").after(datetime.now(UTC))
        except CronSimError as error:
            raise ValueError(f"{cron!r} has a {str(error).lower()}. {form}") from None
        except StopIteration:
            raise ValueError(f"{cron!r} names a date that never comes") from None
        return cron
