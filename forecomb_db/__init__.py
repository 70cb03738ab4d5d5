"""Forecast combination on PostgreSQL. The names here are the public Python interface."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from forecomb_db.errors import ForecombError, InputError, JobBusyError

if TYPE_CHECKING:
    from forecomb_db.api import Store, plot
    from forecomb_db.job.job import Job
    from forecomb_db.runner.frames import backtest, forecast

__all__ = ["ForecombError", "InputError", "Job", "JobBusyError", "Store", "backtest", "forecast", "plot"]

_HOMES = {
    "Job": "job.job",
    "Store": "api",
    "backtest": "runner.frames",
    "forecast": "runner.frames",
    "plot": "api",
}


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `forecomb --help` and worker processes start quickly.
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
