"""Doubt what a planner would doubt, before the models see a series. docs/cleaning.md gives the rules."""
