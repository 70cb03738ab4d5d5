"""Regressors and holidays in the engine.

`rows` takes their effects out of a series before it is cleaned, and `borrowing` finds those that only its kin have
shown. `shares` and `problems` say what they did to the newest forecast.
"""
