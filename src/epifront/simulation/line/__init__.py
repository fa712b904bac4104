"""The line and the disc: their grids, and how runs on them grow, are refined and are compared."""
