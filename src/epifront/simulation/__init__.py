"""Simulation on a line, on a disc, in the plane and on maps.

A `Refinement` asks a `Domain` for finer and finer grids. On each, a `Recording` follows a `Driver`, which steps a
`Backend`. Only the backend knows how space and time are discretised, and only the domain knows their shape.
"""
