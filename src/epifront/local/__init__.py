"""The well-mixed picture: equilibria, R0 and stability."""
