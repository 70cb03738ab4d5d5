"""What the calendar does to one series.

`fitting` estimates it, from `cycle` (the year's shape) and `days` (the days that stand out, by the rules of
`dates`). `factors` takes it out of a history and puts it back on a forecast.
"""
