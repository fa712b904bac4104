"""What places a map on the globe: the land around its habitat, and lines of longitude and latitude."""

import numpy as np
import pyproj
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.ticker import MaxNLocator

from epifront.arrays import Array
from epifront.simulation.maps.land import is_land
from epifront.simulation.maps.projection import LONGITUDE_LATITUDE

_PIXELS, _POINTS_IN_A_LINE = 700, 200
_GRATICULE = "#6d7f8f"


class Backdrop:
    """Of the rectangle that reaches this far to each side of the origin of a projection."""

    def __init__(self, crs: str, half_width: float, half_height: float) -> None:
        self.half_width, self.half_height = half_width, half_height
        self._to_plane = pyproj.Transformer.from_crs(LONGITUDE_LATITUDE, crs, always_xy=True)
        pixel = 2 * max(half_width, half_height) / _PIXELS
        self.x, self.y = (np.linspace(-h, h, max(2, round(2 * h / pixel))) for h in (half_width, half_height))
        longitude, latitude = self._to_plane.transform(*np.meshgrid(self.x, self.y), direction="INVERSE")
        # The corners of a very large map can lie off the globe.
        on_globe = np.isfinite(longitude) & np.isfinite(latitude)
        middle = self._to_plane.transform(0, 0, direction="INVERSE")[0]
        self.longitude, self.latitude = (longitude[on_globe] - middle + 180) % 360 - 180 + middle, latitude[on_globe]
        self.land = np.zeros(on_globe.shape, dtype=bool)
        self.land[on_globe] = is_land(self.longitude, self.latitude)

    def draw_land(self, axes: Axes, sea: str, land: str) -> None:
        extent = -self.half_width, self.half_width, -self.half_height, self.half_height
        colors = ListedColormap([sea, land])
        axes.imshow(self.land, origin="lower", extent=extent, cmap=colors, vmin=0, vmax=1, zorder=-2)

    def draw_coasts(self, axes: Axes, color: str, zorder: float) -> None:
        if self.land.any() and not self.land.all():
            axes.contour(self.x, self.y, self.land, [0.5], colors=color, linewidths=0.4, zorder=zorder)

    def draw_graticule(self, axes: Axes) -> None:
        """Meridians are named where they meet the lower edge, and parallels at the left one."""
        longitudes, latitudes = (
            np.linspace(v.min(), v.max(), _POINTS_IN_A_LINE) for v in (self.longitude, self.latitude)
        )
        style = {"color": _GRATICULE, "lw": 0.4, "alpha": 0.6, "zorder": 2.5, "scalex": False, "scaley": False}
        below, beside = {}, {}
        for longitude in _round_degrees(longitudes, self.half_width / self.half_height):
            x, y = self._to_plane.transform(np.full_like(latitudes, longitude), latitudes)
            axes.plot(x, y, **style)  # type: ignore[arg-type]
            if (place := _crossing(x, y, -self.half_height, self.half_width)) is not None:
                below[place] = _degrees((longitude + 180) % 360 - 180, "W", "E")
        for latitude in _round_degrees(latitudes, self.half_height / self.half_width):
            x, y = self._to_plane.transform(longitudes, np.full_like(longitudes, latitude))
            axes.plot(x, y, **style)  # type: ignore[arg-type]
            if (place := _crossing(y, x, -self.half_width, self.half_height)) is not None:
                beside[place] = _degrees(latitude, "S", "N")
        axes.set_xticks(list(below), list(below.values()))
        axes.set_yticks(list(beside), list(beside.values()))
        axes.tick_params(labelsize=8, length=2, color=_GRATICULE)


def _round_degrees(span: Array, aspect: float) -> list[float]:
    """Fewer along a short side."""
    found = MaxNLocator(max(2, round(8 * min(aspect, 1))), steps=[1, 2, 5, 10]).tick_values(span[0], span[-1])
    return [float(value) for value in found if span[0] <= value <= span[-1]]


def _crossing(along: Array, across: Array, edge: float, reach: float) -> float | None:
    """Where a line meets an edge of the map. One that ends on the edge may fall short of it by rounding."""
    inside = np.flatnonzero(np.isfinite(across) & (across > edge * (1 - 1e-6)))
    if not len(inside) or inside[0] == 0:
        return None
    pair = slice(inside[0] - 1, inside[0] + 1)
    place = float(np.interp(edge, across[pair], along[pair]))
    return place if abs(place) <= reach else None


def _degrees(value: float, negative: str, positive: str) -> str:
    size = round(abs(value), 8)
    return f"{size:.9g}°" + ("" if size in (0, 180) else negative if value < 0 else positive)
