"""The scatter of arrival times about a fit, which is alike at places close together.

It is modelled as a Gaussian field plus independent noise. The field's kind, range and share are never well known, so
every result is averaged over them, weighted by their restricted likelihood.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from epifront.arrays import Array

# For a mixture of normal errors, as for Student's, 95% lie within about so many standard deviations.
WIDTH = 1.97
_MOST_BLOCKS = 400
_RANGES = 7
_SHARES = np.array([0.1, 0.3, 0.5, 0.7, 0.85, 0.95, 0.99, 0.999, 0.99999])


def radius(covariance: Array) -> float:
    """Of a circle that holds a place with this covariance at least 95% of the time."""
    return float(2.45 * np.sqrt(np.linalg.eigvalsh(covariance)[-1]))


def rough(distance: Array) -> Array:
    return np.exp(-distance)


def smooth(distance: Array) -> Array:
    """Matern's correlation of order 5/2."""
    return (1 + distance + distance**2 / 3) * np.exp(-distance)


def blocks(points: Array, count: int) -> Array:
    """A label for each point, which divides them into compact groups of equal size."""
    labels, pending = np.zeros(len(points), dtype=int), [(np.arange(len(points)), 0, count)]
    while pending:
        members, first, parts = pending.pop()
        if parts == 1:
            labels[members] = first
            continue
        order = members[np.argsort(points[members, np.ptp(points[members], axis=0).argmax()], kind="stable")]
        cut = len(members) * (parts // 2) // parts
        pending += [(order[:cut], first, parts // 2), (order[cut:], first + parts // 2, parts - parts // 2)]
    return labels


@dataclass(frozen=True)
class Field:
    """Its correlation matrix at the sites is vectors diag(values) vectors'."""

    correlation: Callable[[Array], Array]
    range: float
    values: Array
    vectors: Array


class Sites:
    """The places; or where they are many, the centres of small groups of them."""

    def __init__(self, points: Array) -> None:
        count = len(points) if len(points) <= 2 * _MOST_BLOCKS else _MOST_BLOCKS
        self.labels = np.arange(count) if count == len(points) else blocks(points, count)
        self.sizes = np.bincount(self.labels)
        self.centres = self.means(points)

    def __getstate__(self) -> dict[str, Array]:
        """Without the fields, which may take 70 MB and are found again when they are needed."""
        return {name: value for name, value in vars(self).items() if name != "fields"}

    def means(self, values: Array) -> Array:
        return np.array([np.bincount(self.labels, column) / self.sizes for column in values.T]).T

    @cached_property
    def fields(self) -> list[Field]:
        distances, found = cdist(self.centres, self.centres), []
        nearest = np.median(np.where(distances > 0, distances, np.inf).min(axis=1))
        for correlation, shorter in ((rough, 1.0), (smooth, 0.4)):
            for reach in shorter * np.geomspace(min(nearest, distances.max() / 16), distances.max() / 3, _RANGES):
                values, vectors = np.linalg.eigh(correlation(distances / reach))
                found.append(Field(correlation, reach, np.maximum(values, 0), vectors))
        return found


@dataclass(frozen=True)
class ScatterModel:
    """One account of the scatter: `share` of its `variance` is the field's."""

    field: Field
    share: float
    variance: float
    weight: float

    @property
    def spectrum(self) -> Array:
        return self.share * self.field.values + 1 - self.share


class Noise:
    """For a least-squares fit whose prediction changes by `design` with its coefficients."""

    def __init__(self, sites: Sites, design: Array, residuals: Array, only_smooth: bool = False) -> None:
        self.sites, self.residuals = sites, residuals
        self.means = sites.means(residuals[:, None])[:, 0]
        columns = sites.means(design)
        basis, sizes, _ = np.linalg.svd(columns / (np.linalg.norm(columns, axis=0) + 1e-300), full_matrices=False)
        basis = basis[:, sizes > 1e-6 * sizes.max(initial=0)]
        freedom, guesses = len(basis) - basis.shape[1], []
        fields = [field for field in sites.fields if field.correlation is smooth or not only_smooth]
        for field in fields:
            turned, data = field.vectors.T @ basis, field.vectors.T @ self.means
            for share in (*_SHARES, 0.0):
                inverse = 1 / (share * field.values + 1 - share)
                normal, right = turned.T @ (inverse[:, None] * turned), turned.T @ (inverse * data)
                squares = max(data @ (inverse * data) - right @ np.linalg.solve(normal, right), 1e-280)
                score = (np.log(inverse).sum() - np.linalg.slogdet(normal)[1] - freedom * np.log(squares)) / 2
                # Beforehand, no correlation at all is as likely as all the rest.
                guesses.append(
                    (field, share, squares / max(freedom - 2, 0.5), score + np.log(1 if share else len(_SHARES)))
                )
        weights = np.exp([guess[3] - max(other[3] for other in guesses) for guess in guesses])
        kept = weights > 1e-5
        self.guesses = [
            ScatterModel(*g[:3], w) for g, w, k in zip(guesses, weights / weights[kept].sum(), kept, strict=True) if k
        ]

    def _by_field(self) -> list[tuple[Field, Array, float]]:
        """Each field with the mean spectrum of its guesses, and the field's own part of their variance."""
        found: dict[int, tuple[Field, Array, float]] = {}
        for guess in self.guesses:
            _, spectrum, own = found.get(id(guess.field), (None, 0.0, 0.0))
            scale = guess.weight * guess.variance
            found[id(guess.field)] = guess.field, spectrum + scale * guess.spectrum, own + scale * guess.share
        return list(found.values())

    def covariance(self, influence: Array) -> Array:
        """Of estimates that change by `influence` with the times."""
        means = self.sites.means(influence.T)
        within = (influence.T - means[self.sites.labels]) * self.residuals[:, None]
        total = within.T @ within
        for field, spectrum, _ in self._by_field():
            turned = field.vectors.T @ (means * self.sites.sizes[:, None])
            total += turned.T @ (spectrum[:, None] * turned)
        return total

    def unexplained(self, influence: Array, points: Array, design: Array) -> Array:
        """The variance of a new place's own scatter, less twice what the fit has already absorbed of it."""
        summed = self.sites.means(influence.T) * self.sites.sizes[:, None]
        variance = sum(g.weight * g.variance for g in self.guesses) + np.var(
            self.residuals - self.means[self.sites.labels]
        )
        found = np.full(len(points), variance)
        for first in range(0, len(points), 2000):
            part = slice(first, first + 2000)
            distances = cdist(points[part], self.sites.centres)
            for field, _, own in self._by_field():
                found[part] -= (
                    2 * own * (field.correlation(distances / field.range) @ summed * design[part]).sum(axis=1)
                )
        return found
