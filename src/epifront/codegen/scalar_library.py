"""Functions that generated loops call. This file's text heads each generated module."""

import math
from math import cos, exp, sin, sqrt, tanh  # noqa: F401


def inverse(value: float) -> float:
    """Zero at zero, so that S*I/N vanishes where nobody lives."""
    return 1.0 / value if value != 0.0 else 0.0


def power(base: float, exponent: float) -> float:
    return base**exponent if base != 0.0 or exponent >= 0.0 else 0.0


def log(value: float) -> float:
    return math.log(value if value != 0.0 else 1e-300)


def finite(value: float) -> float:
    return value if abs(value) < math.inf else 0.0


def ramp(condition: float, width: float) -> float:
    """step(condition), spread over +-width; over 0 to -width if that is negative; sharp if it is zero."""
    if abs(condition) >= abs(width):
        return 1.0 if condition > 0.0 else 0.0 if width >= 0.0 else -1.0
    s = condition / abs(width)
    odd = s * (15.0 + s * s * (3.0 * s * s - 10.0)) / 8.0
    return 0.5 + 0.5 * odd if width > 0.0 else odd


def ramp_slope(condition: float, width: float) -> float:
    if abs(condition) >= abs(width):
        return 0.0
    rest = 1.0 - (condition / width) ** 2
    return rest * rest * (15.0 / 16.0 if width > 0.0 else -15.0 / 8.0) / width


def blend(share: float, above: float, below: float) -> float:
    return above if share == 1.0 else below if share == 0.0 else below + share * (above - below)
