"""Simulation on a line."""
