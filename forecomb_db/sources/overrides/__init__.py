"""Planners' numbers, from a file, a query or a frame."""
