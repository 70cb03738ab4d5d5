"""The predictive distribution around a published forecast, from that series' own past errors alone.

`errors` gathers them, `spreads` says how large the next ones will be, `shapes` turns a centre and a spread into
quantiles, and `predictive` joins these for single periods and for totals. docs/quantiles.md gives the method.
"""
