"""Calibrating a model to arrival times."""
