"""Where places lie: in a plane, along a line, or on the globe."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from epifront.arrays import Array
from epifront.errors import InputError
from epifront.tables.numbers import tidied

EARTH_KILOMETRES = 6371.0088
AXES = {"plane": ("x", "y"), "globe": ("longitude", "latitude"), "distance": ("distance",)}


def _directions(degrees: Array) -> Array:
    longitude, latitude = np.radians(degrees.T)
    return np.array([np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)]).T


@dataclass(frozen=True)
class Frame:
    """Points are rows of x (east) and y (north). The globe is laid out by distance and bearing from a centre.

    `basis` then holds east, north and up there, and `radius` is the Earth's in the table's unit of length.
    """

    kind: str
    basis: Array | None = None
    radius: float = EARTH_KILOMETRES

    @classmethod
    def around(cls, kind: str, coordinates: Array, radius: float) -> "Frame":
        if kind != "globe":
            return cls(kind)
        up = _directions(coordinates).mean(axis=0) + 1e-12
        up /= np.linalg.norm(up)
        east = np.array([-up[1], up[0], 0.0]) / np.hypot(up[0], up[1])
        return cls(kind, np.array([east, np.cross(up, east), up]), radius)

    def points(self, coordinates: Array) -> Array:
        if self.basis is None:
            return np.pad(coordinates, ((0, 0), (0, 2 - coordinates.shape[1])))
        local = _directions(coordinates) @ self.basis.T
        across = np.hypot(local[:, 0], local[:, 1])
        return local[:, :2] * (self.radius * np.arctan2(across, local[:, 2]) / np.maximum(across, 1e-300))[:, None]

    def _on_globe(self, points: Array) -> Array:
        angle = np.hypot(points[:, 0], points[:, 1])[:, None] / self.radius
        return np.hstack([points / self.radius * np.sinc(angle / np.pi), np.cos(angle)])

    def coordinates(self, points: Array) -> Array:
        if self.basis is None:
            return points[:, : len(AXES[self.kind])]
        x, y, z = (self._on_globe(points) @ self.basis).T
        return np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]).T

    def named(self, point: Array) -> dict[str, float]:
        return dict(zip(AXES[self.kind], self.coordinates(point[None])[0].tolist(), strict=True))

    def distances(self, points: Array, origin: Array) -> Array:
        """On the globe, along great circles."""
        if self.basis is None:
            return np.hypot(points[:, 0] - origin[0], points[:, 1] - origin[1])
        chords = np.linalg.norm(self._on_globe(points) - self._on_globe(origin[None]), axis=1)
        return 2 * self.radius * np.arcsin(np.minimum(chords / 2, 1.0))

    def origin(self, given: Any) -> Array | None:
        """From LAT,LON on the globe, and X,Y in the plane."""
        if self.kind == "distance":
            if given is not None:
                raise InputError("--origin: the table's distances are from an origin already. Leave it out.")
            return np.zeros(2)
        if given is None:
            return None
        form = "LAT,LON in degrees" if self.kind == "globe" else "X,Y"
        try:
            pair = np.array(tidied(given).split(",") if isinstance(given, str) else given, dtype=float).reshape(2)
        except (ValueError, TypeError):
            raise InputError(f"--origin {given}: write it as {form}.") from None
        if not np.isfinite(pair).all() or (self.kind == "globe" and (np.abs(pair) > [90, 360]).any()):
            raise InputError(f"--origin {given}: that is no place. Write it as {form}.")
        return self.points((pair[::-1] if self.kind == "globe" else pair)[None])[0]
