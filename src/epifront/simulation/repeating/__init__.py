"""Runs of models with seasons, patches or generations: their scales, their clock, and speeds by whole periods."""
