"""The `forecomb` command. Each command imports what it needs when it runs, so that all start quickly."""

import os
import signal
import sys
import traceback
from typing import Annotated

import typer

from forecomb_db.cli import (
    backtest,
    database,
    demo,
    explain,
    export,
    init,
    jobs,
    methods,
    query,
    report,
    run,
    serve,
    status,
)
from forecomb_db.cli.terminal import allow_any_text, start_logging, stop_progress
from forecomb_db.core.deadline import allow_ending_the_process
from forecomb_db.core.garbage import collect_seldom
from forecomb_db.core.redaction import redact
from forecomb_db.errors import ForecombError

app = typer.Typer(
    help="Forecast combination on PostgreSQL. Start with `forecomb demo`.",
    context_settings={"help_option_names": ["-h", "--help"]},
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    demo.demo,
    run.run,
    backtest.backtest,
    init.init,
    serve.serve,
    status.status,
    query.sql,
    export.export,
    explain.explain,
    report.report,
    methods.methods,
    jobs.rename,
    jobs.delete,
):
    app.command()(command)
app.add_typer(database.app, name="db")


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(version("forecomb-db"))
        raise typer.Exit


@app.callback()
def _before_any_command(
    _version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
    _debug: Annotated[
        bool, typer.Option("--debug", help="Show tracebacks; allowed after a command too.")
    ] = False,
) -> None:
    pass


def main() -> None:
    arguments = [argument for argument in sys.argv[1:] if argument != "--debug"]
    debug = len(arguments) < len(sys.argv) - 1
    # Before numpy loads: processes fill the cores, and idle BLAS threads would only spin beside them.
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    collect_seldom()
    allow_any_text()
    allow_ending_the_process()
    start_logging()
    # Unwinding, as on Ctrl-C, records the run as interrupted and releases the embedded server.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        app(arguments, prog_name="forecomb")
    except Exception as error:
        stop_progress()
        if debug:
            print(redact(traceback.format_exc()), file=sys.stderr)
        expected = isinstance(error, ForecombError)
        message = str(error) if expected else f"unexpected {error!r}. Run again with --debug to see where."
        print(f"error: {redact(message)}", file=sys.stderr)
        sys.exit(error.exit_status if isinstance(error, ForecombError) else 1)
    finally:
        stop_progress()
