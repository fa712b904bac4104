"""From all the cases, those that extend the infected area."""

import numpy as np
from scipy.spatial import ConvexHull, KDTree, QhullError

from epifront.arrays import Array

_MOST_ROUNDS = 2000


def extending(points: Array, times: Array, is_distance: bool, reach: float | None) -> Array:
    """The area is the convex hull of the earlier cases, or with a `reach`, all within that distance of one."""
    kept, area = np.zeros(len(times), dtype=bool), np.zeros((0, 2))
    for cases in _rounds(times, _MOST_ROUNDS if reach is None else _MOST_ROUNDS // 10):
        # Several reports from one spot are one arrival.
        cases = cases[np.sort(np.unique(points[cases], axis=0, return_index=True)[1])]
        if not len(area):
            kept[cases] = True
        elif is_distance:
            kept[cases] = points[cases, 0] > area[:, 0].max() + (reach or 0)
        elif reach:
            kept[cases] = np.isinf(
                KDTree(area, balanced_tree=False).query(points[cases], distance_upper_bound=reach)[0]
            )
        else:
            area, kept[cases] = _outside_hull(area, points[cases])
        area = np.vstack([area, points[cases if reach else cases[kept[cases]]]])
    return kept


def _rounds(times: Array, most: int) -> list[Array]:
    """The cases of each date; or where dates are very many, of each short stretch."""
    order = np.argsort(times, kind="stable")
    starts = np.flatnonzero(np.diff(times[order])) + 1
    return np.split(order, starts[:: len(starts) // most + 1])


def _outside_hull(area: Array, points: Array) -> tuple[Array, Array]:
    try:
        hull = ConvexHull(area - area[0])
    except QhullError:
        # So far the cases lie on a line, and only what is beyond its ends or beside it is new.
        ends = area[np.lexsort(area.T)[[0, -1]]]
        detour = np.linalg.norm(points[:, None] - ends, axis=2).sum(axis=1)
        return area, detour > np.linalg.norm(ends[1] - ends[0]) * (1 + 1e-12)
    heights = (points - area[0]) @ hull.equations[:, :2].T + hull.equations[:, 2]
    return area[hull.vertices], heights.max(axis=1) > 1e-9 * np.ptp(area)
