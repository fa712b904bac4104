"""A stretch of the past as a polynomial through Chebyshev nodes."""

import numpy as np

from epifront.arrays import Array


class Past:
    """`times` run from 0 back to -span. SciPy's BarycentricInterpolator gives the same in three times as long."""

    def __init__(self, span: float, nodes: int) -> None:
        self.times = span * (np.cos(np.pi * np.arange(nodes + 1) / nodes) - 1) / 2
        self._weights = (-1.0) ** np.arange(nodes + 1) * np.r_[0.5, np.ones(nodes - 1), 0.5]
        ratios = self._weights / self._weights[:, None] / (self.times[:, None] - self.times + np.eye(nodes + 1))
        self.derivative = ratios - np.diag(ratios.sum(axis=1))

    def basis(self, times: Array) -> Array:
        """For each time, the weights that interpolate between the nodes."""
        gaps = times[:, None] - self.times
        terms = self._weights / np.where(gaps == 0, 1e-100 * self.times[-1], gaps)
        return terms / terms.sum(axis=1, keepdims=True)
