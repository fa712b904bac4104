"""From a symbolic model to numeric functions and compiled kernels."""
