"""The plane: its grids, and how runs on them are refined and compared."""
