"""The mathematics of ARIMA, shared by the model and by the combiners with ARIMA errors."""

from forecomb_db.numerics.arima.regression import regression_with_arima_errors

__all__ = ["regression_with_arima_errors"]
