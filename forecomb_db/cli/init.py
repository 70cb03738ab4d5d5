"""`forecomb init`."""

import json
import logging
import re
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from forecomb_db.cli.common import Horizon
from forecomb_db.cli.settings import JobName, Settings, job_keys
from forecomb_db.core.frequencies import MONTH_NAMES
from forecomb_db.errors import InputError

if TYPE_CHECKING:
    from forecomb_db.core.calendar import Calendar
    from forecomb_db.job.spec import JobSpec
    from forecomb_db.sources.batch import Reading

log = logging.getLogger(__name__)

TEMPLATE = """\
name = {name}
frequency = {frequency}
season = {season}  # periods in each cycle; 1 for none
horizon = {horizon}  # periods to forecast
# year_starts = "January"  # for fiscal years and quarters
# holidays = "DE-HE"  # a country or region whose public holidays matter
# timezone = "UTC"  # where a period ends, and the schedule's clock

[source]
file = {file}  # relative to this job file; or `url` with `query` or `table`
{settings}
# regressors = ["price", "promo"]  # known ahead: rows for future periods carry them, with no value
# attributes = ["region"]  # describe a series without naming it
# missing = "interpolate"  # a period with no value; or "zero"
duplicates = "refuse"  # differing values for one period; or "sum", "mean", "last"
settle = "0d"  # wait this long after a period ends before using it; "off" takes every row

# The values below are the defaults for this frequency. `forecomb methods` lists the choices.
[forecast]
# models = {models}
# min_train = {min_train}  # observations behind the first replayed origin
# backfill = {backfill}  # past origins replayed for a new series or model; or "all"
# refit_every = {refit_every}  # origins between re-estimations
# search_every = {search_every}  # origins between searches for each model's form

[combine]
# combiners = {combiners}  # the first is published, unless `publish` names another
# levels = [80, 95]

# [hierarchy]  # totals that add up
# levels = [["region", "store"]]

# [[regressors]]  # a plan that is kept apart from the actuals
# file = "promotions.csv"

# [[override]]  # planners' numbers: series, period, value, reason, author
# file = "overrides.csv"

# [schedule]  # for `forecomb serve`
# cron = "0 6 * * *"
"""


def init(
    file: Annotated[Path, typer.Argument(help="A data file.")],
    horizon: Horizon = None,
    name: JobName = None,
    settings: Settings = None,
) -> None:
    """Print the job inferred from a data file, as a commented job file."""
    from forecomb_db.job.defaults import defaults_for

    if file.suffix.lower() == ".toml":
        raise InputError(f"{file} is a job file already. Give `init` a data file.")
    job, reading, calendar = _inferred(file, job_keys(horizon, name, settings))
    values = vars(defaults_for(calendar.nearest_frequency, calendar.seasons, job.horizon)) | {
        "name": job.name,
        "frequency": calendar.frequency,
        "season": list(calendar.seasons) if len(calendar.seasons) > 1 else (*calendar.seasons, 1)[0],
        "horizon": job.horizon,
        "file": str(file),
    }
    inferred = "\n".join(
        f"{key} = {_toml(value)}" for key, value in reading.settings.items() if value is not None
    )
    text = TEMPLATE.format(settings=inferred, **{key: _toml(value) for key, value in values.items()})
    given = job.model_dump(mode="json", by_alias=True, exclude_unset=True, exclude={"source": {"file"}})
    if (month := _year_starts(job, calendar)) is not None:
        given["year_starts"] = MONTH_NAMES[month - 1]
    print(_with_keys(text, given), end="")


def _inferred(file: Path, keys: dict[str, Any]) -> "tuple[JobSpec, Reading, Calendar]":
    """Where the data leaves a key open, the likeliest value is written, since a job file can be edited."""
    from forecomb_db.job.job import load_spec
    from forecomb_db.sources.batch import UnsettledError
    from forecomb_db.sources.intake import Spool
    from forecomb_db.sources.merging import merged_rows
    from forecomb_db.sources.reader import read

    job = load_spec(file, keys)
    try:
        with read(job.source, store_url="") as reading, closing(Spool(reading)) as spool:
            if reading.suggested.keys() - keys.keys():
                raise UnsettledError("Some columns go on after the values end.", reading.suggested)
            calendar = spool.choose_calendar(job, None)
            log.info("%s", reading.note)
            try:
                merged_rows(spool, job, calendar, datetime.now(UTC))
            except InputError as error:
                log.warning("A run of this job will stop: %s", error)
    except UnsettledError as error:
        if not (likely := {key: value for key, value in error.likely.items() if key not in keys}):
            raise
        chosen = ", ".join(f"{key} = {_toml(value)}" for key, value in likely.items())
        cause = re.sub(r" (To use what is known|Set `value` to).*", "", str(error))
        log.warning("%s The job below has %s: check that.", cause, chosen)
        return _inferred(file, keys | likely)
    for warning in sorted(spool.warnings):
        log.warning("%s", warning)
    return job, reading, calendar


def _year_starts(job: "JobSpec", calendar: "Calendar") -> int | None:
    if job.year_starts or calendar.year_starts != 1:
        return calendar.year_starts
    return calendar.start(0).month if calendar.months == 12 and calendar.anchor else None


def _with_keys(text: str, keys: dict[str, Any]) -> str:
    """The job file with these keys, each in place of its line or of its commented default."""
    top, *rest = re.split(r"^(?:# )?\[(\w+)\](?=\s)", text, flags=re.MULTILINE)
    tables = dict(zip(rest[::2], rest[1::2], strict=True))
    for key, value in keys.items():
        if key not in tables:
            top = _with_line(top, key, value)
            continue
        for inner, setting in value.items():
            tables[key] = _with_line(tables[key], inner, setting)
    unused = {name for name in tables if f"\n# [{name}]" in text} - keys.keys()
    return top + "".join(f"{'# ' if name in unused else ''}[{name}]{body}" for name, body in tables.items())


def _with_line(section: str, key: str, value: Any) -> str:
    line = f"{key} = {_toml(value)}"
    setting = rf'^(# )?{key} = ("(\\.|[^"\\])*"|[^"\n])*?(?=  # |$)'
    changed, found = re.subn(setting, lambda _: line, section, flags=re.MULTILINE)
    if found:
        return changed
    return re.sub(r"(?:\nfile = .*(?=\n\w))?\n", lambda before: f"{before[0]}{line}\n", section, count=1)


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(inner)}" for key, inner in value.items()) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return json.dumps(value, ensure_ascii=False)
