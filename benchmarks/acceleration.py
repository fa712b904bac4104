"""How often `observe` says that a front accelerates, on seeded synthetic records. Give the number of tables."""

import sys

import numpy as np
import synthetic

import epifront as ef

# The speed is 4, a front's width is 4, and the records span about 30 units of time.
SPEED, WIDTH = 4.0, 4.0


def _distances(points):
    return np.linalg.norm(points - synthetic.ORIGIN, axis=1)


def _lagging(points):
    return (_distances(points) + 2 * WIDTH * np.log1p(_distances(points) / WIDTH)) / SPEED


def _in_a_wind(points, wind=2.6):
    """A circle that grows at the speed while its centre is carried east."""
    offsets, spare = points - synthetic.ORIGIN, SPEED**2 - wind**2
    return (np.sqrt((wind * offsets[:, 0]) ** 2 + spare * _distances(points) ** 2) - wind * offsets[:, 0]) / spare


STEADY = {
    "round": lambda points: _distances(points) / SPEED,
    "straight": lambda points: points @ [0.2, 0.15],
    "pulled, with its lag": _lagging,
    "in a wind": _in_a_wind,
}
ACCELERATING = {
    "exponential": lambda points: 9 * np.log1p(_distances(points) / WIDTH),
    "as the square of time": lambda points: 2.7 * np.sqrt(_distances(points)),
    "straight, exponential": lambda points: 9 * np.log1p(points[:, 0] / WIDTH),
}


def records(times_at, seed, size=None, count=120):
    """In turn: scatter of three sizes and three reaches, and records that stop with 30% of the places not reached."""
    random = np.random.default_rng(seed)
    points = synthetic.places(random, count)
    times = times_at(points) + synthetic.scatter(
        random, points, size or (0.3, 1, 3)[seed % 3], (0, 15, 40)[seed // 3 % 3]
    )
    kept = times <= np.quantile(times, 0.7 if seed % 2 else 1)
    return synthetic.table(points[kept], times[kept])


if __name__ == "__main__":
    tables = int(sys.argv[1]) if sys.argv[1:] else 180
    for name, times_at in (STEADY | ACCELERATING).items():
        found = np.array([ef.observe(records(times_at, seed)).accelerating for seed in range(tables)])
        print(f"{name}: {found.sum()} of {tables}; by scatter", *(found[k::3].sum() for k in range(3)), flush=True)
