"""Diffusion on the island for the peers and the reference, as weights of the links between cells."""

from itertools import combinations
from math import comb

import numpy as np
from problems import Problem, on_land
from scipy import ndimage

# The energy of diffusion is the sum of these times the squares of the first, second, ... differences.
_ENERGY = (1, 1 / 12, 1 / 90, 1 / 560)
_SAMPLES = (np.arange(32) + 0.5) / 32 - 0.5


def staircase(problem: Problem, shape: tuple[int, int]) -> tuple[np.ndarray, list[np.ndarray]]:
    """The share of each cell that is land, and of its faces to the next row and column. Here each is 0 or 1."""
    land = on_land(problem, *problem.centres(shape))
    return land.astype(float), [(land & np.roll(land, -1, axis)).astype(float) for axis in range(2)]


def cut_cells(problem: Problem, shape: tuple[int, int]) -> tuple[np.ndarray, list[np.ndarray]]:
    """The true shares, which make the coast's error of second order. The smallest cells are enlarged for stability."""
    land, faces = staircase(problem, shape)
    near = ndimage.maximum_filter(land, 5) > ndimage.minimum_filter(land, 5)
    (x, y), hx, hy = (axis[near, None] for axis in problem.centres(shape)), *np.divide(problem.sides, shape[::-1])
    land[near] = np.mean([on_land(problem, x + hx * _SAMPLES, y + hy * up).mean(axis=1) for up in _SAMPLES], axis=0)
    faces[0][near] = on_land(problem, x + hx * _SAMPLES, y + hy / 2).mean(axis=1)
    faces[1][near] = on_land(problem, x + hx / 2, y + hy * _SAMPLES).mean(axis=1)
    around = sum(face + np.roll(face, 1, axis) for axis, face in enumerate(faces))
    return np.maximum(land, around / 6), faces


def links(faces: np.ndarray, axis: int, order: int) -> np.ndarray:
    """`links[k]` joins each cell to the one k + 1 further on. The order falls to two beside the coast."""
    found, is_open = np.zeros((order // 2, *faces.shape)), faces
    for degree in range(1, order // 2 + 1):
        for a, b in combinations(range(degree + 1), 2):
            weight = -_ENERGY[degree - 1] * (-1) ** (b - a) * comb(degree, a) * comb(degree, b)
            found[b - a - 1] += weight * np.roll(is_open, a, axis)
        is_open = (is_open == 1) & (np.roll(faces, -degree, axis) == 1)
    return found
