"""Simulation on a line, on a disc, in the plane and on maps."""
