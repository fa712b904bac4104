"""Compact fourth-order differences on a line or a disc, for constant rates of diffusion."""
