"""A growing line in patches has the same nodes in every cell of the habitat."""

import math

import numpy as np

from epifront.periodic.periods import Period
from epifront.simulation.line.growth import MOST_VALUES
from epifront.simulation.problem import Problem
from epifront.simulation.repeating.clock import periods_in

# The fewest nodes in a cell, in the narrowest strip, and in a stretch that one polynomial outlines.
_IN_A_CELL, _IN_A_STRIP, _IN_A_DETAIL = 6, 2, 3
# A strip narrower than this share of a cell gets no more nodes for that on the first grid.
_NARROWEST = 1 / 400
# It is worth so many times as many to have them lie on the jumps.
_MOST_FOR_JUMPS = 1.4
# A line grows to about this many widths of the front.
_LENGTHS_REACHED = 800


def fitted_spacing(patches: Period, spacing: float) -> float:
    """No wider, and with whole nodes in a cell. Of those, the widest whose nodes lie nearest the jumps in the rates."""
    length, breaks = patches.length, patches.breaks
    strip = max(np.diff(np.r_[breaks, breaks[:1] + length]).min(initial=length), _NARROWEST * length)
    spacing = min(spacing, length / _IN_A_CELL, strip / _IN_A_STRIP, patches.detail / _IN_A_DETAIL)
    fewest = math.ceil(length / spacing - 1e-9)
    counts = np.arange(fewest, min(math.ceil(_MOST_FOR_JUMPS * fewest), fewest + 100) + 1)
    places = np.outer(counts, breaks / length)
    return float(length / counts[np.abs(places - places.round()).max(axis=1, initial=0).round(6).argmin()])


def fits_the_cells(problem: Problem) -> bool:
    """Whether there can be such a line. It warns of patches that are too fine for one."""
    if not (patches := problem.repetition and problem.repetition.patches):
        return True
    if sites := problem.kernels.lattice:
        return periods_in(patches.length, sites) is not None
    length = problem.scales.length
    if 2 * _LENGTHS_REACHED * length / fitted_spacing(patches, length) * problem.numerics.size < MOST_VALUES:
        return True
    problem.warnings.append(
        "The patches are too fine for a line that grows, and the grid may miss them. Give a --size and a --spacing "
        "that resolve them."
    )
    return False
