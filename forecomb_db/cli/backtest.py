"""`forecomb backtest`."""

from contextlib import ExitStack, closing
from pathlib import Path
from typing import Annotated

import typer

from forecomb_db.cli.common import AsOf, Database, Horizon, Workers, counted
from forecomb_db.cli.settings import JobName, Settings, job_keys
from forecomb_db.cli.terminal import print_table


def backtest(
    file: Annotated[Path, typer.Argument(help="A job file (.toml), or a data file to infer a job from.")],
    horizon: Horizon = None,
    name: JobName = None,
    settings: Settings = None,
    as_of: AsOf = None,
    workers: Workers = None,
    db: Database = None,
) -> None:
    """Replay a job and print its leaderboard. Nothing is stored."""
    from datetime import UTC, datetime
    from zoneinfo import ZoneInfo

    from forecomb_db.api import moment_of
    from forecomb_db.core.stages import Stage
    from forecomb_db.job.job import load_spec
    from forecomb_db.job.source import ReadingSpec
    from forecomb_db.runner.replay import Replay
    from forecomb_db.runner.standings import LevelStanding, Standing, by_level, standings
    from forecomb_db.sources.reader import read
    from forecomb_db.store.location import Location

    job = load_spec(file, job_keys(horizon, name, settings))
    now = moment_of(as_of) or datetime.now(UTC)
    now = now if now.tzinfo else now.replace(tzinfo=ZoneInfo(job.timezone))
    parts = [part for _, value in job for part in (value if isinstance(value, list) else [value])]
    with ExitStack() as stack:
        url = ""
        if any(isinstance(part, ReadingSpec) and part.is_query and not part.url for part in parts):
            url = stack.enter_context(closing(Location(db))).open()
        replay = Replay(job, Stage.SCORE, workers, now, url)
        replayed = replay.of(stack.enter_context(read(job.source, store_url=url)))
    plan, board = replayed.plan, standings(replayed)
    print(
        f"Backtest of {job.name}: {len(replayed.panel):,} series, {counted(plan.horizon, 'step')} ahead. "
        f"{plan.published} would be published."
    )
    if job.override:
        print("Its overrides are left out: in a replay, they would come after their actuals.")
    if not board:
        print(
            f"No forecast has an actual yet: a series needs more than {plan.min_train} observations (`min_train`)."
        )
        return
    print("\nLeaderboard (lower is better)")
    print_table(Standing._fields, board)
    if plan.hierarchy:
        print("\nBy level, before and after reconciling")
        print_table(LevelStanding._fields, by_level(replayed))
