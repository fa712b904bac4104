"""How compartments move and what they remember: du/dt = f(u, K1 u, K2 u, ...) - div(flux). One file for each."""
