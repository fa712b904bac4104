"""A density as the user's own function, which is looked over for jumps."""

from collections.abc import Callable
from typing import Any

import numpy as np

from epifront.arrays import Array
from epifront.errors import InputError
from epifront.simulation.given.density import GivenDensity

_ON_A_LINE, _ON_A_SIDE = 2**14 + 1, 401
# A line that has no size is looked over this far.
_ENDLESS = 2e3
# The sharpest bends are followed down to rounding. What is then left is a jump, if it is this share of the range.
_MOST_BENDS, _HALVINGS, _LEAST_JUMP = 1000, 45, 1e-6
_MOST_LEVELS = 8


class _Function:
    """It is given whole arrays if it can take them, and otherwise one place at a time."""

    def __init__(self, label: str, function: Callable[..., Any], trial: list[Array]) -> None:
        self._label, self._function = label, function
        try:
            with np.errstate(all="ignore"):
                self._takes_arrays = np.shape(function(*(axis.copy() for axis in trial))) == trial[0].shape
        except Exception:
            self._takes_arrays = False

    def __call__(self, *places: Array) -> Array:
        try:
            with np.errstate(all="ignore"):
                if self._takes_arrays:
                    found = self._function(*(axis.copy() for axis in places))
                else:
                    found = [self._function(*place) for place in zip(*(axis.tolist() for axis in places), strict=True)]
            return np.asarray(found).astype(float, casting="same_kind").reshape(places[0].shape)
        except Exception as error:
            takes = "x and y" if len(places) == 2 else "x alone"
            raise InputError(
                f"{self._label}: the function fails ({type(error).__name__}: {error!s:.200}). Here it must take "
                f"{takes}, and give one density for each place."
            ) from error


def from_function(label: str, function: Callable[..., Any], sides: list[float], radial: bool) -> GivenDensity:
    """`sides` are those of the plane, or the length of a line, or none."""
    if len(sides) == 2:
        places = list(np.meshgrid(*(np.linspace(-0.5, 0.5, _ON_A_SIDE) * side for side in sides)))
    else:
        shares = np.union1d(np.linspace(0, 0.5, _ON_A_LINE), np.geomspace(1e-9, 0.5, _ON_A_LINE // 4))
        places = [(shares if radial else np.r_[-shares[:0:-1], shares]) * (sides[0] if sides else _ENDLESS)]
    flat = [axis.ravel() for axis in places]
    values = _Function(label, function, [axis[:3] for axis in flat])
    samples, some = values(*flat), slice(1, None, 7)
    if not np.allclose(values(*(axis[some] for axis in flat)), samples[some], rtol=1e-9, atol=0, equal_nan=True):
        raise InputError(
            f"{label}: the function gives other values at the same places when it is called again. Each grid needs "
            "the same start, so give random or normalised values as an array."
        )
    levels = _levels(_jumps(values, places, samples.reshape(places[0].shape)))
    return GivenDensity("function", values, len(sides) == 2, [samples], levels)


def _jumps(values: _Function, places: list[Array], samples: Array) -> Array:
    """The lower and the higher side of each that lies between neighbouring samples."""
    samples, found = np.nan_to_num(samples, posinf=0, neginf=0), []
    for along in range(samples.ndim):
        lines = [np.moveaxis(array, along, -1) for array in (samples, *places)]
        steps = np.diff(lines[0])
        padded = np.pad(steps, [(0, 0)] * (steps.ndim - 1) + [(1, 1)], "reflect")
        bends = np.abs(2 * steps - padded[..., :-2] - padded[..., 2:]).ravel()
        sharpest = np.argsort(-bends)[:_MOST_BENDS]
        # The value and then the place, at each end of each interval.
        first, last = (np.array([line[..., end].ravel()[sharpest] for line in lines]) for end in np.s_[:-1, 1:])
        for _ in range(_HALVINGS):
            middle = (first + last) / 2
            middle[0] = values(*middle[1:])
            is_early = np.abs(middle[0] - first[0]) > np.abs(last[0] - middle[0])
            first, last = np.where(is_early, first, middle), np.where(is_early, middle, last)
        found.append(np.sort([first[0], last[0]], axis=0).T)
    sides = np.vstack(found)
    return sides[sides[:, 1] - sides[:, 0] > _LEAST_JUMP * np.ptp(samples)]


def _levels(jumps: Array) -> list[float]:
    """A few densities, of which each jump passes one. The largest jumps come first."""
    levels: list[float] = []
    while len(jumps) and len(levels) < _MOST_LEVELS:
        levels.append(level := float(jumps[np.ptp(jumps, axis=1).argmax()].mean()))
        jumps = jumps[(jumps[:, 0] >= level) | (jumps[:, 1] <= level)]
    return levels
