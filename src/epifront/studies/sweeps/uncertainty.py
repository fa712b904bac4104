"""What draws from distributions say of each quantity: an interval, and Sobol's indices."""

from typing import Any

import numpy as np
from scipy import stats

from epifront.arrays import Array
from epifront.studies.sweeps.design import Design

_RESAMPLES = 200
_MOST_MISSING = 0.05


def interval(design: Design, values: Array) -> dict[str, float] | None:
    """The middle 95%. Each error is half a 95% bootstrap interval, which is cautious for quasi-random draws."""
    draws = values[: 2 * design.samples]
    known = draws[np.isfinite(draws)]
    if len(known) < 4:
        return None

    def figures(sample: Array) -> list[float]:
        return [float(sample.mean()), *np.quantile(sample, [0.5, 0.025, 0.975]).tolist()]

    random, names = np.random.default_rng(0), ("mean", "median", "low", "high")
    errors = 1.96 * np.std([figures(random.choice(known, len(known))) for _ in range(_RESAMPLES)], axis=0)
    found = dict(zip(names, figures(known), strict=True)) | {"missing": 1 - len(known) / len(draws)}
    return found | {f"{name}_error": error for name, error in zip(names, errors.tolist(), strict=True)}


def sobol(design: Design, values: Array) -> dict[str, Any] | None:
    """The share of the variance that each parameter causes alone (`first`), and together with others (`total`).

    A draw with a missing value is replaced by a whole one. None if too many are missing, or if nothing varies.
    """
    blocks, random = values.reshape(-1, design.samples), np.random.default_rng(0)
    whole = np.flatnonzero(np.isfinite(blocks).all(axis=0))
    if len(blocks) < 4 or len(whole) < (1 - _MOST_MISSING) * design.samples:
        return None
    if np.ptp(blocks[:2, whole]) <= 1e-7 * np.abs(blocks[:2, whole]).max():
        return None

    def indices(chosen: Array) -> Array:
        outputs = {"f_A": blocks[:1, chosen], "f_B": blocks[1:2, chosen], "f_AB": blocks[2:, None][..., chosen]}
        with np.errstate(all="ignore"):
            result = stats.sobol_indices(func=outputs, n=design.samples)
        return np.array([result.first_order, result.total_order])

    found = indices(np.r_[whole, random.choice(whole, design.samples - len(whole))])
    errors = 1.96 * np.std([indices(random.choice(whole, design.samples)) for _ in range(_RESAMPLES)], axis=0)
    tables = zip(("first", "total", "first_error", "total_error"), (*found, *errors), strict=True)
    return {title: dict(zip(design.names, row.tolist(), strict=True)) for title, row in tables}
