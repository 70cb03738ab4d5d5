"""Regressors, attributes and holidays in the store, and what the models make of them."""
