"""The models that use regressors, holidays and attributes: `regression` and `boosted`.

Both read a series as `inputs.Drivers`. The regression's `fit` also gives the effects that the engine takes out
of a series for the other models.
"""
