"""From the columns that a source carries beside its values, to regressors and attributes."""
