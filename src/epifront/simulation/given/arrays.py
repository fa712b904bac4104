"""A density as an array of values, and what lies between them."""

from itertools import product
from typing import Any

import numpy as np
import scipy

from epifront.arrays import Array
from epifront.errors import InputError
from epifront.simulation.given.density import GivenDensity

_NO_DISTANCES = {"t", "time", "lon", "lat", "longitude", "latitude"}
# Values at the rim that differ by less than this share of the range are one level, which goes on beyond.
_LEVEL = 1e-3


class _Interpolant:
    """Cubic, but kept between the values around it, so that a step does not ring. Beyond its ends it is level."""

    def __init__(self, axes: list[Array], values: Array) -> None:
        self._axes, self._values = axes, values
        degrees = [min(len(axis) - 1, 3) for axis in axes]
        if len(axes) == 1:
            self._spline = scipy.interpolate.make_interp_spline(axes[0], values, degrees[0])
        else:
            self._spline = scipy.interpolate.RectBivariateSpline(*axes, values, kx=degrees[0], ky=degrees[1]).ev

    def __call__(self, *places: Array) -> Array:
        pairs = [(axis, along.clip(axis[0], axis[-1])) for axis, along in zip(self._axes, places, strict=True)]
        before = [np.searchsorted(axis[1:-1], along) for axis, along in pairs]
        around = np.array([self._values[corner] for corner in product(*((index, index + 1) for index in before))])
        return self._spline(*(along for _, along in pairs)).clip(around.min(axis=0), around.max(axis=0))


def from_array(label: str, given: Any, sides: list[float], radial: bool, has_sea: bool) -> GivenDensity:
    """`sides` are those of the plane, or the length of a line, or none. Where it `has_sea`, values may be missing."""
    if hasattr(given, "to_xarray") and given.index.dtype.kind == "f":
        given = given.to_xarray()
    if hasattr(given, "dims"):
        given = _oriented(label, given)
    values = _numbers(label, given, 2 if len(sides) == 2 else 1).T
    spans = [(0.0 if radial else -side / 2, side / 2) for side in sides]
    if hasattr(given, "dims") and any(name in given.coords for name in given.dims):
        axes = [_numbers(label, given[name], 1) for name in given.dims[::-1]]
    elif sides:
        axes = [np.linspace(*span, count) for span, count in zip(spans, values.shape, strict=True)]
    else:
        raise InputError(f"{label}: an array does not say where its values lie. Give --size, which it then spans.")
    orders = [np.argsort(axis) for axis in axes]
    axes, values = [axis[order] for axis, order in zip(axes, orders, strict=True)], values[np.ix_(*orders)]
    _check_cover(label, axes, spans, values, radial, has_sea)
    if has_sea and (missing := np.isnan(values)).any() and not missing.all():
        nearest = scipy.ndimage.distance_transform_edt(missing, return_distances=False, return_indices=True)
        values = values[tuple(nearest)]
    for index in np.argwhere(~(np.isfinite(values) & (values >= 0)))[:1]:
        where = ", ".join(f"{name} = {axis[k]:g}" for name, axis, k in zip("xy", axes, index, strict=False))
        raise InputError(
            f"{label}: the density is {values[tuple(index)]:g} at {where}. It must be finite and not negative."
        )
    return GivenDensity("array", _Interpolant(axes, values), len(axes) == 2, [values, *axes], levels=[])


def _oriented(label: str, given: Any) -> Any:
    """With its rows for y. Coordinates of any other name could be degrees or times, or the other way round."""
    names = {str(name).lower(): name for name in given.dims}
    unlabelled = [str(name) for name in given.dims if name not in given.coords]
    if (is_labelled := len(unlabelled) < len(names)) and unlabelled:
        raise InputError(f"{label}: it has no coordinate for {unlabelled[0]}. Give one for each dimension, or none.")
    if names.keys() == {"x", "y"}:
        return given.transpose(names["y"], names["x"])
    if is_labelled and ((len(names) == 2 and "t" not in names) or (len(names) == 1 and names.keys() & _NO_DISTANCES)):
        raise InputError(
            f"{label}: its dimensions are {', '.join(names)}. They must be x, and in the plane y, in the model's unit "
            "of length. For longitude and latitude, save it as a GeoTIFF and name that in a scenario's [initial]."
        )
    return given


def _numbers(label: str, given: Any, dimensions: int) -> Array:
    try:
        values = np.ma.filled(np.ma.asarray(given).astype(float, casting="same_kind"), np.nan)
    except (TypeError, ValueError):
        raise InputError(f"{label}: give a number, an expression, a function, or an array of numbers.") from None
    if values.ndim != dimensions or min(values.shape) < 2:
        wanted = "rows for y and columns for x" if dimensions == 2 else "one dimension"
        remedy = " Of a run, take one time with .isel(t=-1)." if "t" in getattr(given, "dims", ()) else ""
        raise InputError(
            f"{label}: this array has the shape {values.shape}. With this --size it needs {wanted}, and at least two "
            f"values along each.{remedy}"
        )
    return values


def _check_cover(
    label: str, axes: list[Array], spans: list[tuple[float, float]], values: Array, radial: bool, has_sea: bool
) -> None:
    """It may end short of the domain only as a patch on level ground. Else its coordinates are likely to be wrong."""
    if not all(np.isfinite(axis).all() and np.diff(axis).all() for axis in axes):
        raise InputError(f"{label}: its coordinates must be finite, and none may be repeated.")
    rim = np.concatenate([values.take([0, -1], along).ravel() for along in range(values.ndim)])
    is_patch = not has_sea and np.ptp(rim) <= _LEVEL * np.ptp(values)
    for name, axis, (low, high) in zip("xy", axes, spans or [(0.0 if radial else -np.inf, np.inf)], strict=False):
        slack = np.diff(axis).max()
        covers = axis[0] <= low + slack and (radial or axis[-1] >= high - slack)
        is_within = axis[0] >= low - slack and axis[-1] <= high + slack
        if not (covers or (is_patch and is_within)):
            raise InputError(
                f"{label}: its {name} runs from {axis[0]:g} to {axis[-1]:g}, and the domain from {low:g} to {high:g}. "
                "Centre the coordinates on 0, and make them cover it; or give the --size, and for a disc --radial, "
                "that they were made for."
            )
