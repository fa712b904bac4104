"""Functions that generated fluxes call. This file's text is part of each generated module.

Each is of high order on a smooth field, and on a tail exp(-nu x) however faint, as long as nu times the spacing is
below about 1. So they act only where the grid does not resolve the field.
"""


def least(a: float, b: float) -> float:
    return a if a < b else b


def most(a: float, b: float) -> float:
    return a if a > b else b


def _agreed(a: float, b: float) -> float:
    """The lesser of two curvatures, and zero unless they are alike."""
    c, d = 4.0 * a - b, 4.0 * b - a
    return most(least(least(a, b), least(c, d)), 0.0) + least(most(most(a, b), most(c, d)), 0.0)


def on_face(density: float, farther: float, behind: float, across: float, beyond: float) -> float:
    """A cell's density at one of its faces, from the rises across four faces in a row.

    This is the fifth-order MP5 of Suresh and Huynh: it makes no new extremum, and leaves a smooth one alone.
    Euler steps keep it so, and non-negative, while they carry at most a third of a cell.
    """
    rise = (-2.0 * farther + 11.0 * behind + 24.0 * across - 3.0 * beyond) * (1.0 / 60.0)
    middle = 0.5 * (across - _agreed(across - behind, beyond - across))
    curved = 0.5 * behind + (4.0 / 3.0) * _agreed(across - behind, behind - farther)
    lowest = most(least(least(across, middle), 0.0), least(least(2.0 * behind, curved), 0.0))
    highest = least(most(most(across, middle), 0.0), most(most(2.0 * behind, curved), 0.0))
    return most(density + least(least(most(rise, lowest), highest), 2.0 * density), 0.0)


def sharpened(a: float, b: float, value: float, d: float, e: float, share: float) -> float:
    """The middle one of five second-order differences in a row, raised to sixth order. It never changes sign."""
    correction = (2.0 * (a + e) - 23.0 * (b + d) + 42.0 * value) * (1.0 / 180.0)
    bound = 0.5 * share * abs(value)
    return value + least(most(correction, -bound), bound)


def upwind(before: float, after: float, first: float, middle: float, last: float) -> float:
    """Godunov's flux between two densities, from the fluxes at both and midway."""
    return least(least(first, middle), last) if before < after else most(most(first, middle), last)
