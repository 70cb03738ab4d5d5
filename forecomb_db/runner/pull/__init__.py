"""The pull stage: store new and revised actuals and external forecasts, all or nothing."""

from forecomb_db.runner.pull.stage import Pull

__all__ = ["Pull"]
