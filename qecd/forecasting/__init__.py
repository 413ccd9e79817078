"""Forecast from a record by the method of analogues, and score the forecasts.

This folder knows rows and columns, and no level or qubit. ``docs/explanation/chaos.md`` says more.
"""
