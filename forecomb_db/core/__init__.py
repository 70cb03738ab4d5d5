"""The calendar, the panel of series, arrays and options. Every other layer builds on these."""
