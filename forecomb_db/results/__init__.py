"""The report, explanations and exports, read from the views."""
