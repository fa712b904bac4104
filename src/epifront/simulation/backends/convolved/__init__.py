"""Kernels, distributed delays and renewals, on top of the general backend's fluxes."""
