"""Simulation in the plane."""
