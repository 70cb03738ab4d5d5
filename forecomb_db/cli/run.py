"""`forecomb run`."""

import shlex
import shutil
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from forecomb_db.cli.common import AsOf, Database, Horizon, Workers, counted
from forecomb_db.cli.settings import JobName, Settings, job_keys
from forecomb_db.cli.terminal import print_query

SHOWN_FORECASTS = 24


def run(
    file: Annotated[Path, typer.Argument(help="A job file (.toml), or a data file to infer a job from.")],
    horizon: Horizon = None,
    name: JobName = None,
    settings: Settings = None,
    as_of: AsOf = None,
    stage: Annotated[
        str | None, typer.Option(metavar="NAME", help="Only pull, forecast, combine or score.")
    ] = None,
    workers: Workers = None,
    cluster: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler to run on.")
    ] = None,
    full_pull: Annotated[
        bool, typer.Option("--full-pull", help="Read the whole source, and accept it however much differs.")
    ] = False,
    rebuild: Annotated[
        bool, typer.Option("--rebuild", help="Start the job's record again, keeping the old one aside.")
    ] = False,
    db: Database = None,
) -> None:
    """Pull, forecast, combine and score whatever is pending."""
    from forecomb_db import Job, Store

    job = Job(file, **job_keys(horizon, name, settings))
    with Store(db) as store:
        done = store.run(
            job,
            as_of=as_of,
            stage=stage,
            workers=workers,
            cluster=cluster,
            full_pull=full_pull,
            rebuild=rebuild,
        )
        print(f"Run {done['run_id']} of {job.name}: {summary(done)}.")
        if stage is None and (done["published_forecasts"] or done["overrides_changed"]):
            print_results(store.url, job.name)
        print(f"\n{next_step(done, stage, same_store=db is not None)}")


def next_step(done: dict[str, Any], stage: str | None, *, same_store: bool) -> str:
    """`same_store` asks for `--db` again. Its value is not repeated, since it may hold a password."""
    from psycopg.sql import quote

    from forecomb_db.runner.run import STAGES

    if stage in STAGES[:-1]:
        return (
            f"Next: run it with --stage {STAGES[STAGES.index(stage) + 1]}, or without --stage to do the rest."
        )
    command, job = command_name(), done["job"]
    steps = {
        f"{command} report {shlex.quote(job)}": "a page to open in a browser",
        f"{command} export {shlex.quote(job)}": "the forecasts as a file",
    }
    if done["problems"]:
        kinds = (
            "select kind, count(*), min(message) as example from problems "
            f"where job = {quote(job)} and run_id = {done['run_id']} group by 1"
        )
        plain = not set(kinds) & set('"$`\\!')
        steps[f"{command} sql " + (f'"{kinds}"' if plain else shlex.quote(kinds))] = "this run's problems"
    lines = (f"  {step}  # {purpose}" for step, purpose in steps.items())
    return "\n".join(["Next, with the same --db:" if same_store else "Next:", *lines])


def command_name() -> str:
    """How to call this program again: `make demo` runs it from an environment that is not on the PATH."""
    script = Path(sys.argv[0])
    if shutil.which("forecomb") or script.name != "forecomb":
        return "forecomb"
    return shlex.quote(str(script.relative_to(Path.cwd()) if script.is_relative_to(Path.cwd()) else script))


def summary(done: dict[str, Any]) -> str:
    counts = {
        "actuals_new": "new actual",
        "actuals_revised": "revised actual",
        "external_forecasts": "external forecast",
        "overrides_changed": "changed override",
        "model_forecasts": "model forecast",
        "combined_forecasts": "combined forecast",
        "published_forecasts": "published forecast",
        "problems": "problem",
    }
    parts = [counted(done[column], noun) for column, noun in counts.items() if done[column]]
    if not parts:
        parts.append(f"{done['series_scored']:,} series scored" if done["series_scored"] else "nothing new")
    text = ", ".join(parts) + (" (see the `problems` view)" if done["problems"] else "")
    if done["rows_held_back"]:
        text += f"; {counted(done['rows_held_back'], 'row')} held back until the period has ended"
    if done["periods_filled"]:
        text += f"; {counted(done['periods_filled'], 'absent period')} filled as `missing` says"
    if done["rows_dropped"]:
        text += f"; {counted(done['rows_dropped'], 'equal row')} dropped as `duplicates` says"
    cleaned = [
        f"{counted(done[column], noun)} {verb} as `{key}` says"
        for column, noun, verb, key in (
            ("periods_doubted", "value", "doubted", "clean"),
            ("periods_closed", "period", "taken as closed", "clean"),
            ("periods_ignored", "period", "left out", "ignore"),
        )
        if done[column]
    ]
    return f"{text}; {', '.join(cleaned)} (see the `cleaned` view)" if cleaned else text


def print_results(url: str, job: str, shown: int = SHOWN_FORECASTS) -> None:
    from psycopg.sql import quote

    print("\nLeaderboard (lower is better)")
    print_query(
        url,
        f"select rank, method, kind, n, mase, smape, wape, typical_ratio from leaderboard where job = {quote(job)} "
        "order by rank, method",
    )
    print(f"\nNext forecasts (up to {shown}; the `latest_forecasts` view has all)")
    # In a hierarchy, the grand total comes first, and then the levels with the fewest columns.
    order = "not is_total, level <> 'total', cardinality(string_to_array(level, '/')), series"
    first_series = f"select series from series where job = {quote(job)} order by {order} limit {shown}"
    print_query(
        url,
        f"select series, period, method, value, lo_80, hi_80, fallback from latest_forecasts where job = {quote(job)} "
        f"and series = any(array({first_series})) order by {order}, period limit {shown}",
    )
