"""The arithmetic of a run, for one series at a time. The stages and `backtest` both call it."""
